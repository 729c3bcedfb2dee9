import { setTimeout as sleep } from 'node:timers/promises';

/** Waits for what another thread or process does in its own time. Returns false when it has not happened by then. */
export async function happens(condition: () => unknown, patienceMs = 15_000): Promise<boolean> {
  const deadline = performance.now() + patienceMs;
  for (let delay = 2; !(await condition()); delay = Math.min(delay * 2, 50)) {
    if (performance.now() > deadline) return false;
    await sleep(delay);
  }
  return true;
}

export async function eventually(condition: () => unknown): Promise<void> {
  if (!(await happens(condition))) throw new Error(`This never became true: ${String(condition)}`);
}
