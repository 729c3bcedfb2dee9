export class NotFound extends Error {
  constructor(what: string, id: number) {
    super(`There is no ${what} ${id}.`);
  }
}

/** The request is well formed, but the shop's state does not allow it. */
export class Conflict extends Error {}

export function found<T>(entity: T | null | undefined, what: string, id: number): T {
  if (!entity) throw new NotFound(what, id);
  return entity;
}
