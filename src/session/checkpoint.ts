import { captureEdits, revert } from '../tracking/absorb';
import { PARTIAL, stamp, type Entry } from '../tracking/entry';
import type { IdentityMap } from '../tracking/identity-map';
import { hasEdits } from '../tracking/links';

type Saved = Pick<Entry, 'row' | 'base' | 'links' | 'outdated'>;

/** The state of a session, to go back to. Snapshots never change, so it only points at them. */
export class Checkpoint {
  readonly #identity: IdentityMap;
  readonly #saved = new Map<Entry, Saved>();
  /** Puts back what was pending. */
  readonly #redo: (() => void)[] = [];

  constructor(identity: IdentityMap) {
    this.#identity = identity;
    for (const entry of identity.entries()) {
      const { row, base, links, outdated } = entry;
      if (!row) continue;
      this.#saved.set(entry, { row, base, outdated, links: links && new Map(links) });
      if (hasEdits(entry)) this.#redo.push(captureEdits(entry));
    }
    for (const entry of identity.pending) {
      if (entry.state === 'new') this.#redo.push(() => identity.persist(entry.entity, entry.model));
      else this.#redo.push(() => identity.remove(entry));
    }
  }

  get hasPendingWork(): boolean {
    return this.#redo.length > 0;
  }

  /**
   * Entities that were persisted since are detached. Those that were loaded since stay, or a neighbour that holds one
   * would edit it in vain. They lose their edits, and are returned: their snapshots may show what was rolled back.
   */
  restore(): Entry[] {
    const identity = this.#identity;
    const loaded = [...identity.entries()].filter((entry) => entry.row && !this.#saved.has(entry));
    identity.clear();
    identity.epoch++;
    for (const [entry, saved] of this.#saved) {
      if (identity.isForeign(entry.entity)) continue;
      const links =
        saved.links && new Map([...saved.links].map(([path, { value }]) => [path, { value, epoch: PARTIAL }]));
      // One that has met a conflict since must still be read again.
      this.#manage(Object.assign(entry, saved, { links, outdated: saved.outdated || entry.outdated }));
    }
    const later = loaded.filter((entry) => !identity.get(entry.model, entry.key!));
    for (const entry of later) this.#manage(entry);
    for (const action of this.#redo) action();
    return later;
  }

  #manage(entry: Entry): void {
    entry.state = 'stored';
    revert(this.#identity.add(stamp(entry)));
  }
}
