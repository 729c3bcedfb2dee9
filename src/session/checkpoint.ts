import { revert } from '../tracking/absorb';
import { PARTIAL, stamp, type Entry } from '../tracking/entry';
import type { IdentityMap } from '../tracking/identity-map';

/** The state of a session that has nothing pending, to go back to. Snapshots never change, so it only points at them. */
export class Checkpoint {
  readonly #identity: IdentityMap;
  readonly #saved: readonly Pick<Entry, 'row' | 'base' | 'links' | 'outdated'>[];
  readonly #entries: readonly Entry[];

  constructor(identity: IdentityMap) {
    this.#identity = identity;
    this.#entries = [...identity.entries()].filter((entry) => entry.row);
    this.#saved = this.#entries.map(({ row, base, links, outdated }) => ({
      row,
      base,
      outdated,
      links: links && new Map(links),
    }));
  }

  /** Entities that were loaded or persisted since are detached. */
  restore(): void {
    const identity = this.#identity;
    identity.clear();
    identity.epoch++;
    this.#entries.forEach((entry, at) => {
      if (identity.isForeign(entry.entity)) return;
      const saved = this.#saved[at];
      const links =
        saved.links && new Map([...saved.links].map(([path, { value }]) => [path, { value, epoch: PARTIAL }]));
      Object.assign(entry, saved, { links, state: 'stored' });
      revert(identity.add(stamp(entry)));
    });
  }
}
