import { openSync, readSync, writeFileSync, writeSync } from 'node:fs';
import { ACCOUNTS } from '../bank';
import { Checker, Tally } from '../checker';

const COUNTERS = [
  ...(Object.keys(new Tally()) as (keyof Tally)[]),
  'hits',
  'misses',
  'sharedHits',
  'unannounced',
] as const;
export type Counts = Record<(typeof COUNTERS)[number], number>;

/**
 * A file that stands in for shared memory: what one process has written, the next read in any other sees, and it
 * outlasts a kill. Each seat writes only its own cells, so nothing needs a lock.
 */
export class Scoreboard {
  readonly #file: number;
  readonly #seats: number;
  readonly #versions: Int32Array;
  readonly #again: Int32Array;

  static create(path: string, seats: number): Scoreboard {
    writeFileSync(path, Buffer.alloc(seats * ((ACCOUNTS + 1) * 4 + COUNTERS.length * 8)));
    return new Scoreboard(path, seats);
  }

  constructor(path: string, seats: number) {
    this.#file = openSync(path, 'r+');
    this.#seats = seats;
    this.#versions = new Int32Array(seats);
    this.#again = new Int32Array(seats);
  }

  /** The newest version of the account that any seat has committed or seen. */
  version(id: number): number {
    // A read may catch a write half done.
    do {
      for (const into of [this.#versions, this.#again])
        readSync(this.#file, into, 0, into.byteLength, id * into.byteLength);
    } while (this.#versions.some((version, seat) => version !== this.#again[seat]));
    return Math.max(...this.#versions);
  }

  setVersion(seat: number, id: number, version: number): void {
    writeSync(this.#file, Int32Array.of(version), 0, 4, (id * this.#seats + seat) * 4);
  }

  counts(seat: number): Counts {
    const values = new Float64Array(COUNTERS.length);
    readSync(this.#file, values, 0, values.byteLength, this.#countsAt(seat));
    return Object.fromEntries(COUNTERS.map((name, at) => [name, values[at]])) as Counts;
  }

  setCounts(seat: number, counts: Counts): void {
    const values = Float64Array.from(COUNTERS, (name) => counts[name]);
    writeSync(this.#file, values, 0, values.byteLength, this.#countsAt(seat));
  }

  total(): Counts {
    return Array.from({ length: this.#seats }, (_, seat) => this.counts(seat)).reduce(addCounts);
  }

  #countsAt(seat: number): number {
    return this.#seats * (ACCOUNTS + 1) * 4 + seat * COUNTERS.length * 8;
  }
}

function addCounts(counts: Counts, more: Partial<Counts>): Counts {
  return Object.fromEntries(COUNTERS.map((name) => [name, counts[name] + (more[name] ?? 0)])) as Counts;
}

/** Judges each read against what any process had committed or seen when it began. */
export class SharedChecker extends Checker {
  /** The factory's own figures, to be saved with the tally. */
  figures: Partial<Counts> = {};
  readonly #board: Scoreboard;
  readonly #seat: number;
  /** Those of the processes that had this seat before. */
  readonly #inherited: Counts;
  #savedOutcomes = 0;

  constructor(board: Scoreboard, seat: number) {
    super();
    this.#board = board;
    this.#seat = seat;
    this.#inherited = board.counts(seat);
  }

  override floor(id: number): number {
    const floor = this.#board.version(id);
    super.raise(id, floor);
    return floor;
  }

  override raise(id: number, version: number): void {
    // Saved in the same turn as a transfer is counted, so a kill loses at most the one that each worker has under way.
    if (this.tally.transfers + this.tally.unknown > this.#savedOutcomes) this.save();
    if (version > super.floor(id) && version > this.floor(id)) this.#board.setVersion(this.#seat, id, version);
  }

  override report(...[kind, finding]: Parameters<Checker['report']>): void {
    if (this.findings.length < 10) console.error(finding);
    super.report(kind, finding);
    this.save();
  }

  save(): void {
    this.#savedOutcomes = this.tally.transfers + this.tally.unknown;
    this.#board.setCounts(this.#seat, addCounts(this.#inherited, { ...this.tally, ...this.figures }));
  }
}
