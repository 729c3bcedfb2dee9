import type { Moment } from '../cache/freshness';
import type { Key, Row } from '../cache/key';
import type { Database } from '../database/database';
import type { Lock } from '../database/dialect';
import type { Model } from '../mapping/model';
import { TickBatch } from '../support/tick-batch';
import { Binding } from './binding';
import { KeyQuery } from './key-query';
import { direct, readFromPool, type Reader } from './reader';
import type { RowCache } from './row-cache';

/** By the key that was asked for. A key with no row is missing. */
export type RowsByKey = ReadonlyMap<Key, readonly Row[]>;

/** A store between a process's memory and the database. It puts what it finds into memory itself. */
export interface RowTier {
  load(keys: readonly Key[], readDatabase: (keys: readonly Key[]) => Promise<RowsByKey>): Promise<RowsByKey>;
}

/** A larger request is a batch already. */
const SHARED_UP_TO = 64;

/** One entity's rows by primary key: from the second level, else from the database, which fills it. */
export class RowSource {
  /** Only for reads that hold no connection. */
  tier?: RowTier;
  readonly #database: Database;
  readonly #query: KeyQuery;
  readonly #pool: Reader;
  readonly #batch = new TickBatch<Key, RowsByKey>((keys) => this.#sendBatch(keys));
  readonly #inFlight = new Map<Key, { readonly tick: number; readonly result: Promise<RowsByKey> }>();
  #binding?: Binding;

  constructor(
    readonly model: Model,
    database: Database,
    readonly cache: RowCache | undefined,
  ) {
    this.#database = database;
    this.#query = new KeyQuery(model, model.key, false);
    this.#pool = direct({ read: (statement) => readFromPool(database, statement, cache !== undefined) });
  }

  get binding(): Binding {
    const { schema } = this.#database;
    return this.#binding?.schema === schema ? this.#binding : (this.#binding = new Binding(schema, this.model));
  }

  /** Null when the row is known to be absent; undefined on a miss. */
  cached(key: Key, reader: Pick<Reader, 'usesCache' | 'snapshot'>): Row | null | undefined {
    return this.cache !== undefined && reader.usesCache
      ? this.cache.region.get(key, reader.snapshot)?.value
      : undefined;
  }

  /** The rows in the order of `keys`. It returns no promise when all are cached. */
  get(keys: readonly Key[], reader: Reader): (Row | null)[] | Promise<(Row | null)[]> {
    const rows = keys.map((key) => this.cached(key, reader));
    if (!rows.includes(undefined)) return rows as (Row | null)[];
    const missing = [...new Set(keys.filter((_, at) => rows[at] === undefined))];
    return this.load(missing, reader).then((found) =>
      rows.map((row, at) => (row === undefined ? (found.get(keys[at])?.[0] ?? null) : row)),
    );
  }

  /** Reads from the database. Sessions that hold no connection share the misses of one tick, and loads under way. */
  load(keys: readonly Key[], reader: Reader): Promise<RowsByKey> {
    if (!reader.sharesLoads) return this.read(keys, reader);
    if (keys.length > SHARED_UP_TO) return this.#fetch(keys);
    if (keys.length === 1) return this.loadShared(keys[0]);
    return Promise.all(keys.map((key) => this.loadShared(key))).then(
      (results) => new Map(keys.map((key, at) => [key, results[at].get(key) ?? []])),
    );
  }

  /** Reads from the database on the reader's own connection. */
  async read(keys: readonly Key[], reader: Reader, lock?: Lock): Promise<RowsByKey> {
    const suffix = lock && this.#database.dialect.lockSql(lock);
    const { rows, moment } = await this.#query.run(keys, reader, { prepare: this.binding.canPrepare, suffix });
    if (this.cache && moment && !lock) {
      for (const key of keys) {
        const found = rows.get(key);
        if (found) this.store(found, moment);
        else this.cache.store(key, null, moment, this.binding);
      }
    }
    return rows;
  }

  store(rows: readonly Row[], moment: Moment | undefined): void {
    if (!this.cache || !moment) return;
    const { binding } = this;
    for (const row of rows) this.cache.store(this.model.key.ofRow(row)!, row, moment, binding);
  }

  loadShared(key: Key): Promise<RowsByKey> {
    if (!isHarmless(key)) return this.read([key], this.#pool);
    const flight = this.#inFlight.get(key);
    // A load that began before a commit of this row must not answer a read that began after it.
    return flight && this.cache!.isUnchanged(key, flight.tick, this.binding) ? flight.result : this.#batch.add(key);
  }

  #fetch(keys: readonly Key[]): Promise<RowsByKey> {
    return this.tier ? this.tier.load(keys, (rest) => this.read(rest, this.#pool)) : this.read(keys, this.#pool);
  }

  #sendBatch(asked: Key[]): Promise<RowsByKey> {
    const keys = asked.length === 1 ? asked : [...new Set(asked)];
    // Without a cache nobody may be given a row that was read before they asked: another program may have written it.
    if (!this.cache) return this.read(keys, this.#pool);
    const flight = { tick: this.#database.freshness.clock, result: this.#fetch(keys) };
    for (const key of keys) this.#inFlight.set(key, flight);
    const land = (): void => {
      for (const key of keys) if (this.#inFlight.get(key) === flight) this.#inFlight.delete(key);
    };
    flight.result.then(land, land);
    return flight.result;
  }
}

/** Text that the column's character set lacks fails the statement, and would fail it for the other sessions too. */
function isHarmless(key: Key): boolean {
  return typeof key === 'number' || /^[ -~]{0,255}$/.test(key);
}
