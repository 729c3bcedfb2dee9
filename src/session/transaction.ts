import { performance } from 'node:perf_hooks';
import type { EntityManager } from 'typeorm';
import type { Moment } from '../cache/freshness';
import type { Key } from '../cache/key';
import type { Connection } from '../database/connection';
import type { Reply, Statement } from '../database/dialect';
import type { Effect } from '../database/sql/effect';
import type { Read } from '../loading/reader';
import { prepareWriteThrough } from '../loading/write-through';
import { DormouseError } from '../support/errors';
import { events } from '../support/events';
import { UndoLog } from '../tracking/undo-log';
import type { BeginOptions, Isolation } from './options';
import type { Runtime } from './runtime';
import { transactionEnded } from './scope';

/** A database transaction. It takes a connection for its first statement, so one that only hits the cache takes none. */
export class Transaction {
  readonly undo = new UndoLog();
  readonly beforeCommit = new Map<Key, () => unknown>();
  readonly afterCommit: (() => unknown)[] = [];
  /** It gets the database's own isolation, and nothing from the shared caches. */
  readonly isIsolated: boolean;
  /** Set once the server has ended it, or its time is up. */
  failure?: unknown;
  isOpen = true;
  savepoints = 0;
  connection?: Connection;
  /** When its snapshot could have begun. */
  moment?: Moment;
  /** Rejects when its time is up. */
  readonly expiry?: Promise<never>;
  readonly #runtime: Runtime;
  readonly #isolation?: Isolation;
  readonly #origin?: { stack?: string };
  #opening?: Promise<Connection>;
  #rollingBack?: Promise<void>;
  #plainManager?: EntityManager;
  #deadline?: NodeJS.Timeout;
  #idle?: NodeJS.Timeout;

  /** `origin` holds the stack of the call that began it. */
  constructor(runtime: Runtime, { isolation, timeoutMs }: BeginOptions, origin?: { stack?: string }) {
    this.#runtime = runtime;
    this.#origin = origin;
    this.#isolation = isolation ?? (runtime.dataSource.options.isolationLevel as Isolation | undefined);
    const level =
      this.#isolation ?? (runtime.database.dialect.defaultIsolation === 'SERIALIZABLE' ? 'SERIALIZABLE' : undefined);
    this.isIsolated = level !== undefined && level !== 'READ COMMITTED';
    if (timeoutMs === undefined) return;
    this.expiry = new Promise((_, reject) => {
      this.#deadline = setTimeout(() => reject(this.#expire(timeoutMs)), timeoutMs);
    });
    this.expiry.catch(() => undefined);
  }

  assertUsable(): void {
    if (this.failure instanceof DormouseError) throw this.failure;
    if (this.failure !== undefined) {
      throw new DormouseError(
        'TRANSACTION_ABORTED',
        `The database has rolled this transaction back (${(this.failure as Error).message}), so it takes no more ` +
          'statements and cannot commit. Let the error leave the transaction, and run it again.',
        { cause: this.failure },
      );
    }
    if (!this.isOpen) throw transactionEnded();
  }

  connect(): Promise<Connection> {
    this.assertUsable();
    return (this.#opening ??= this.#open());
  }

  async send(statement: Statement, effect?: Effect): Promise<Reply> {
    const connection = this.connection ?? (await this.connect());
    this.#idle?.refresh();
    const reply = await connection.send(statement, effect);
    this.#idle?.refresh();
    // What was read in a transaction that has been rolled back must not reach the session.
    this.assertUsable();
    return reply;
  }

  async read(statement: Statement): Promise<Read> {
    const reply = await this.send(statement);
    const stores = !this.isIsolated && !this.connection!.watch.seesPrivateData;
    return { reply, moment: stores ? this.moment : undefined };
  }

  async commit(): Promise<void> {
    this.assertUsable();
    const connection = await this.#close();
    if (!connection) return;
    const { writeThrough, database } = this.#runtime;
    if (this.failure !== undefined) this.assertUsable();
    connection.assertUsable = undefined;
    if (writeThrough.length > 0 && connection.watch.seesPrivateData)
      await prepareWriteThrough(writeThrough, connection, database);
    try {
      database.statistics.statements++;
      await this.#outside(() => connection.runner.commitTransaction());
    } catch (error) {
      if (!connection.watch.lost) throw error;
      throw new DormouseError(
        'COMMIT_OUTCOME_UNKNOWN',
        'The connection broke after COMMIT was sent, so it is unknown whether the transaction was committed. ' +
          'Read the data to find out before you run it again.',
        { cause: error },
      );
    }
    await this.#end(connection, true);
  }

  /** Never rejects: a connection that cannot roll back is dropped, which rolls back too. */
  rollback(): Promise<void> {
    return (this.#rollingBack ??= this.#rollBack());
  }

  async #rollBack(): Promise<void> {
    const connection = await this.#close();
    if (!connection || connection.runner.isReleased) return;
    if (!connection.watch.lost) {
      this.#runtime.database.statistics.statements++;
      // A listener may have left savepoints of TypeORM's open, and then this would only roll back to the last.
      (connection.runner as unknown as { transactionDepth: number }).transactionDepth = 1;
      await this.#outside(() => connection.runner.rollbackTransaction()).catch(() => undefined);
    }
    await this.#end(connection, false);
  }

  #end(connection: Connection, committed: boolean): Promise<void> {
    if (events.transaction.hasSubscribers) {
      const factory = this.#runtime.database.freshness.id;
      events.transaction.publish({ factory, committed, durationMs: performance.now() - this.moment!.time });
    }
    return connection.release();
  }

  /** TypeORM's transaction subscribers run with no current session: this one is in no state to take their calls. */
  #outside(work: () => Promise<void>): Promise<void> {
    const { scopes, dataSource } = this.#runtime;
    return dataSource.subscribers.length > 0 ? scopes.run(undefined, work) : work();
  }

  async #open(): Promise<Connection> {
    const { database, runner, idleTransactionMs } = this.#runtime;
    const connection = await database
      .connectWith(async (opened) => {
        this.moment = database.freshness.now();
        database.statistics.statements++;
        await this.#outside(() => opened.runner.startTransaction(this.#isolation));
        return opened;
      }, true)
      .catch((error: unknown) => {
        throw (this.failure ??= error);
      });
    connection.assertUsable = () => this.assertUsable();
    connection.watch.onAbort = (error) => (this.failure ??= error);
    // Entity listeners get this runner, and what they do through its manager belongs to the session.
    this.#plainManager = connection.runner.manager;
    Object.assign(connection.runner, { manager: runner.manager });
    if (this.#origin) this.#idle = setTimeout(() => this.#reportIdle(), idleTransactionMs).unref();
    return (this.connection = connection);
  }

  async #close(): Promise<Connection | undefined> {
    this.isOpen = false;
    clearTimeout(this.#deadline);
    const connection = this.connection ?? (await this.#opening?.catch(() => undefined));
    clearTimeout(this.#idle);
    if (!connection) return undefined;
    await connection.idle();
    Object.assign(connection.runner, { manager: this.#plainManager });
    return connection;
  }

  #expire(timeoutMs: number): DormouseError {
    const error = new DormouseError(
      'TRANSACTION_TIMEOUT',
      `The transaction did not finish within ${timeoutMs} ms and was rolled back. It began${this.#where()}`,
    );
    this.failure ??= error;
    const { connection } = this;
    const { database } = this.#runtime;
    const kill = connection?.watch.isBusy && database.dialect.killSql(connection.link);
    if (connection && kill) {
      // The server would go on waiting for its lock, with this transaction's other locks held.
      connection.watch.discard();
      database.ask(kill).catch(() => undefined);
    }
    void this.rollback();
    return error;
  }

  #reportIdle(): void {
    if (this.connection!.watch.isBusy) return;
    const { database, idleTransactionMs } = this.#runtime;
    database.warnOnce(
      `A transaction has held its connection for ${idleTransactionMs} ms without a statement. ` +
        `The "timeoutMs" option would roll it back. It began${this.#where()}`,
    );
  }

  #where(): string {
    const frames = this.#origin?.stack?.split('\n').slice(1) ?? [];
    const library = __dirname.slice(0, -'session'.length);
    return frames.length > 0 ? `\n${frames.filter((frame) => !frame.includes(library)).join('\n')}` : ' in a flush.';
  }
}
