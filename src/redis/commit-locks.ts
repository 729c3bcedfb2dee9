import { createHash, randomInt } from 'node:crypto';
import type { Database } from '../database/database';
import type { Ask } from '../database/dialect';
import { DormouseError } from '../support/errors';

/** Locks cannot be listed without privileges, so their names come from a set that is small enough to try in full. */
const SLOTS = 1024;
const ATTEMPTS = 64;

export const ALL_SLOTS: readonly number[] = Array.from({ length: SLOTS }, (_, slot) => slot);

export function isSlot(value: unknown): boolean {
  return Number.isInteger(value) && (value as number) >= 0 && (value as number) < SLOTS;
}

/**
 * A writer holds one of these locks, on its own connection, from before it may commit until it no longer can. The
 * server frees the lock with the connection, so others can tell when a silent writer has stopped mattering.
 */
export class CommitLocks {
  readonly #database: Database;
  readonly #stem: string;
  /** An embedded database has no locks, and dies with its only writer. */
  readonly #needed: boolean;

  constructor(database: Database, base: string) {
    this.#database = database;
    this.#stem = `dormouse.${createHash('sha256').update(base).digest('hex').slice(0, 16)}`;
    this.#needed = database.dialect.name !== 'embedded';
  }

  pick(): number {
    return randomInt(SLOTS);
  }

  /** Resolves with the slot that it got: `wanted`, unless another writer has that. */
  async take(ask: Ask, wanted: number): Promise<number> {
    if (!this.#needed) return wanted;
    for (let attempt = 0, slot = wanted; attempt < ATTEMPTS; attempt++, slot = this.pick()) {
      const [[taken]] = await ask(`SELECT GET_LOCK(${this.#name(slot)}, 0) AS taken`);
      if (Number(taken) === 1) return slot;
    }
    throw new DormouseError(
      'LIMIT_EXCEEDED',
      `About ${SLOTS} transactions are committing at once, which is all that cache.redis allows. This one was not ` +
        'committed. Run it again, or use fewer connections.',
    );
  }

  /** Nobody need wait: the connection's next statement queues behind this one. It fails only with the connection. */
  release(ask: Ask, slot: number): void {
    if (this.#needed) ask(`DO RELEASE_LOCK(${this.#name(slot)})`).catch(() => undefined);
  }

  /** Those of the slots that somebody holds now. */
  async held(slots: readonly number[]): Promise<number[]> {
    if (!this.#needed || slots.length === 0) return [];
    const tests = slots.map((slot) => `IS_FREE_LOCK(${this.#name(slot)}) AS s${slot}`);
    const [free] = await this.#database.ask(`SELECT ${tests.join(', ')}`);
    return slots.filter((_, at) => Number(free[at]) !== 1);
  }

  #name(slot: number): string {
    return `'${this.#stem}.${slot}'`;
  }
}
