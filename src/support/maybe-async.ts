/** With AsyncLocalStorage a promise costs as much as a cache hit, so steps that may need none return their value as it is. */
export type MaybeAsync<T> = T | Promise<T>;

export function andThen<T, R>(step: MaybeAsync<T>, next: (value: T) => MaybeAsync<R>): MaybeAsync<R> {
  return step instanceof Promise ? step.then(next) : next(step);
}
