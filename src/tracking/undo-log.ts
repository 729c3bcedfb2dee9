import type { Column } from '../mapping/column';
import type { Entity } from '../mapping/property';
import { stampOf, type Entry } from './entry';

interface Undo {
  readonly position: number;
  entity: Entity | WeakRef<Entity>;
  /** Each column or relation is followed by its earlier value. */
  readonly earlier: readonly unknown[];
  readonly inserted: boolean;
  links: Entry['links'];
}

/** Stands among the columns for an entry's `row` and `base`. */
export const SNAPSHOT = {
  set(entity: Entity, earlier: Pick<Entry, 'row' | 'base'>): void {
    const entry = stampOf(entity);
    if (entry?.row) Object.assign(entry, earlier);
  },
};

/** The ids, versions and other values that a transaction has put on entities, which a rollback takes back. */
export class UndoLog {
  position = 0;
  #undos: Undo[] = [];
  /** How many, from the start, hold their entity weakly. */
  #weak = 0;
  #sweepAt = 1000;

  record({ entity, links }: Entry, earlier: readonly unknown[], inserted: boolean): void {
    // The rows of a bulk insert all had no id, and can share that.
    const last = this.#undos.at(-1)?.earlier;
    const alike = earlier.length === 2 && last?.length === 2 && last[0] === earlier[0] && last[1] === earlier[1];
    this.#undos.push({ position: this.position++, entity, earlier: alike ? last : earlier, inserted, links });
  }

  rollBackTo(position: number): void {
    while (this.#undos.length > 0 && this.#undos[this.#undos.length - 1].position >= position) {
      const { entity: held, earlier, inserted, links } = this.#undos.pop()!;
      const entity = held instanceof WeakRef ? held.deref() : held;
      if (!entity) continue;
      for (let at = earlier.length - 2; at >= 0; at -= 2) (earlier[at] as Column).set(entity, earlier[at + 1]);
      const entry = stampOf(entity);
      if (!entry) continue;
      entry.state = inserted ? 'new' : 'stored';
      entry.links = links;
      if (inserted) entry.row = undefined;
    }
    this.#weak = Math.min(this.#weak, this.#undos.length);
  }

  /** After `clear()`, an entity that the application has dropped must not be kept alive for a rollback. */
  weaken(): void {
    for (const undo of this.#undos.slice(this.#weak)) {
      undo.entity = new WeakRef(undo.entity as Entity);
      undo.links = undefined;
    }
    if (this.#undos.length >= this.#sweepAt) {
      this.#undos = this.#undos.filter((undo) => (undo.entity as WeakRef<Entity>).deref());
      this.#sweepAt = Math.ceil(this.#undos.length * 1.25) + 1000;
    }
    this.#weak = this.#undos.length;
  }
}
