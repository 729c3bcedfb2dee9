import type { Hold } from '../cache/freshness';
import type { Database } from '../database/database';
import type { Mark } from './format';

interface Held {
  readonly slot?: number;
  readonly hold: Hold;
  readonly endSchemaChange?: () => Promise<void>;
}

/** Other processes' open marks, held here as if their writers were our own. */
export class ForeignMarks {
  readonly #database: Database;
  readonly #held = new Map<string, Held>();

  constructor(database: Database) {
    this.#database = database;
  }

  get size(): number {
    return this.#held.size;
  }

  list(): { id: string; slot?: number }[] {
    return [...this.#held].map(([id, { slot }]) => ({ id, slot }));
  }

  add({ id, slot, changes }: Mark): void {
    if (this.#held.has(id)) return;
    const altersSchema = changes.some(({ op }) => op === 'schema');
    this.#held.set(id, {
      slot,
      hold: this.#database.freshness.hold(changes),
      endSchemaChange: altersSchema ? this.#database.beginSchemaChange() : undefined,
    });
  }

  release(id: string): void {
    const held = this.#held.get(id);
    if (!held) return;
    this.#held.delete(id);
    held.hold.release();
    void held.endSchemaChange?.();
  }

  releaseAll(): void {
    for (const id of this.#held.keys()) this.release(id);
  }
}
