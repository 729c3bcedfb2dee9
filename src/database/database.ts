import { performance } from 'node:perf_hooks';
import type { DataSource, QueryRunner } from 'typeorm';
import type { Change } from '../cache/change';
import { Freshness } from '../cache/freshness';
import { DormouseError } from '../support/errors';
import { Turns } from '../support/turns';
import { Connection } from './connection';
import type { Ask, Dialect, Link, Reply, Statement } from './dialect';
import { EmbeddedDialect } from './embedded/embedded-dialect';
import { observe, watchOf, type Observer } from './intercept';
import { MysqlDialect } from './mysql/mysql-dialect';
import type { Peers } from './peers';
import { Schema } from './schema';
import { effectOf, type Effect } from './sql/effect';
import { Watch, type WatchHost } from './watch';

/** A dead connection shows only when it is used, and after a restart the pool may hold several. */
const RECONNECTS = 16;

/** A DataSource under watch: its connections, its schema, and the marks of whoever writes through it. */
export class Database implements WatchHost, Observer {
  readonly freshness = new Freshness();
  readonly statistics = { statements: 0 };
  peers?: Peers;
  /** Replaced, never changed, so whoever derives something from it can compare by identity. */
  schema = Schema.UNKNOWN;
  readonly #acquireTimeoutMs: number;
  readonly #warned = new Set<string>();
  #stopObserving?: () => void;
  #schemaChanges = 0;
  #schemaVersion = 0;
  #closed = false;

  static async open(dataSource: DataSource, acquireTimeoutMs: number): Promise<Database> {
    const dialect =
      dataSource.options.type === 'sqljs'
        ? new EmbeddedDialect(dataSource, new Turns({ ms: acquireTimeoutMs, error: () => timedOut(acquireTimeoutMs) }))
        : await MysqlDialect.create(dataSource);
    const database = new Database(dataSource, dialect, acquireTimeoutMs);
    database.schema = new Schema(await database.#aside((ask) => dialect.readSchema(ask)));
    database.#stopObserving = observe(dataSource.driver, database);
    return database;
  }

  private constructor(
    readonly dataSource: DataSource,
    readonly dialect: Dialect,
    acquireTimeoutMs: number,
  ) {
    this.#acquireTimeoutMs = acquireTimeoutMs;
  }

  /** Always to the primary: a replica may lag behind a commit that has returned. */
  connect(): Promise<Connection> {
    if (this.#closed) return Promise.reject(factoryClosed());
    const runner = this.dataSource.createQueryRunner('master');
    return new Promise((resolve, reject) => {
      let late = false;
      const timer = setTimeout(() => {
        late = true;
        reject(timedOut(this.#acquireTimeoutMs));
      }, this.#acquireTimeoutMs);
      runner.connect().then(
        (link: Link) => {
          clearTimeout(timer);
          if (late) void runner.release();
          else resolve(this.#connectionOf(runner, link));
        },
        (error: unknown) => {
          clearTimeout(timer);
          reject(connectionFailed(error));
        },
      );
    });
  }

  /** Checks a connection out for `first`, which must be safe to repeat: a connection that died while idle is replaced. */
  async connectWith<T>(first: (connection: Connection) => Promise<T>, keep: boolean): Promise<T> {
    for (let attempt = 0; ; attempt++) {
      const connection = await this.connect();
      try {
        const result = await first(connection);
        if (!keep) await connection.release();
        return result;
      } catch (error) {
        await connection.release();
        const timeout = (error as { code?: string }).code === 'PROTOCOL_SEQUENCE_TIMEOUT';
        if (!connection.watch.lost || timeout || attempt >= RECONNECTS) throw error;
      }
    }
  }

  /** Runs one statement outside any transaction. Only a read is ever repeated. */
  async send(statement: Statement, effect?: Effect): Promise<Reply> {
    if (!effect || effect.kind === 'read') return this.connectWith((connection) => connection.send(statement), false);
    const connection = await this.connect();
    try {
      return await connection.send(statement, effect);
    } finally {
      await connection.release();
    }
  }

  /** Runs a statement of Dormouse's own bookkeeping on a connection of its own, past the logger. */
  readonly ask: Ask = (sql, values) => this.#aside((ask) => ask(sql, values));

  effectOf(sql: string, parameters: unknown, tables?: readonly string[]): Effect {
    return effectOf(sql, parameters, this.schema, tables);
  }

  watch(link: Link): Watch {
    return new Watch(this, link);
  }

  /** Drops what is cached of these, here and in other processes. */
  async invalidate(changes: readonly Change[]): Promise<void> {
    this.freshness.invalidate(changes);
    await this.peers?.invalidate(changes);
  }

  beginSchemaChange(): (ask?: Ask) => Promise<void> {
    this.schema = Schema.UNKNOWN;
    this.#schemaChanges++;
    this.#schemaVersion++;
    return async (ask) => {
      if (--this.#schemaChanges > 0) return;
      const version = this.#schemaVersion;
      const read = async (via: Ask): Promise<boolean> => {
        const facts = await this.dialect.readSchema(via);
        if (version === this.#schemaVersion) this.schema = new Schema(facts);
        return true;
      };
      if (await (ask ? read(ask) : this.#aside(read)).catch(() => false)) return;
      this.#keepTrying(async () => version !== this.#schemaVersion || this.#aside(read));
    };
  }

  whenGone(link: Link, aliveAt: number, then: () => void): void {
    this.#keepTrying(async () => {
      const gone = await this.#aside((ask) => this.dialect.isGone(link, performance.now() - aliveAt, ask));
      if (gone) then();
      return gone;
    });
  }

  warn(message: string): void {
    this.dataSource.logger.log('warn', `Dormouse: ${message}`);
  }

  /** For what the application's operator must learn even with TypeORM's logging off. */
  warnOnce(message: string): void {
    if (this.#warned.has(message) || this.#warned.size > 1000) return;
    this.#warned.add(message);
    this.warn(message);
    if (!this.dataSource.options.logging && !this.dataSource.options.logger) console.warn(`Dormouse: ${message}`);
  }

  close(): void {
    this.#closed = true;
    this.#stopObserving?.();
  }

  #connectionOf(runner: QueryRunner, link: Link): Connection {
    return new Connection(runner, link, watchOf(runner, link, this), this);
  }

  #aside<T>(work: (ask: Ask) => Promise<T>): Promise<T> {
    return this.connectWith(({ watch }) => watch.run({ kind: 'read', changes: [] }, () => work(watch.ask)), false);
  }

  /** Backs off up to a second, and never keeps the process alive. */
  #keepTrying(attempt: () => Promise<boolean>, delayMs = 5): void {
    setTimeout(async () => {
      if (this.#closed || (await attempt().catch(() => false))) return;
      this.#keepTrying(attempt, Math.min(delayMs * 2, 1000));
    }, delayMs).unref();
  }
}

function timedOut(ms: number): DormouseError {
  return new DormouseError(
    'CONNECTION_TIMEOUT',
    `No database connection became free within ${ms} ms. Raise poolSize or acquireTimeoutMs, or look for work that ` +
      'holds one connection while it waits for another, such as an independent transaction.',
  );
}

export function connectionFailed(error: unknown, where = 'the database'): DormouseError {
  const { message, code } = error as { message?: string; code?: string };
  return new DormouseError('CONNECTION_FAILED', `Cannot connect to ${where}: ${message || code}`, { cause: error });
}

export function factoryClosed(): DormouseError {
  return new DormouseError('FACTORY_CLOSED', 'The session factory is closed. Create a new one.');
}
