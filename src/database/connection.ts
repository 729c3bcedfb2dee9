import { performance } from 'node:perf_hooks';
import { escape } from 'mysql2';
import { QueryFailedError, type QueryRunner } from 'typeorm';
import { DormouseError } from '../support/errors';
import { events } from '../support/events';
import { LIMITS } from '../support/limits';
import { Turns } from '../support/turns';
import { BroadcasterResult } from '../support/typeorm-internals';
import { isBytes, isDate } from '../support/values';
import type { Link, Reply, Statement } from './dialect';
import { READ, type Effect } from './sql/effect';
import type { Watch, WatchHost } from './watch';

type ConnectionHost = WatchHost & { readonly statistics: { statements: number } };

/** A checked-out connection. It goes to the driver directly, and gives TypeORM's logger and subscribers their due. */
export class Connection {
  /** Throws when the next statement must not be sent. */
  assertUsable?: () => void;
  readonly #host: ConnectionHost;
  /** A statement that queued behind a deadlock would run outside the transaction, so each waits for the one before. */
  readonly #turns = new Turns();

  constructor(
    readonly runner: QueryRunner,
    readonly link: Link,
    readonly watch: Watch,
    host: ConnectionHost,
  ) {
    this.#host = host;
  }

  async send(statement: Statement, effect: Effect = READ): Promise<Reply> {
    const { sql } = statement;
    const values = statement.values as unknown[] | undefined;
    const { logger, subscribers, options } = this.runner.dataSource;
    this.#assertFits(statement);
    if (subscribers.length > 0) await this.runner.broadcaster.broadcast('BeforeQuery', sql, values);
    const turn = this.#turns.take();
    if (turn) await turn;

    const startedAt = performance.now();
    let reply: Reply | undefined;
    let failure: unknown;
    try {
      this.assertUsable?.();
      logger.logQuery(sql, values, this.runner);
      this.#host.statistics.statements++;
      return (reply = await this.watch.run(effect, () => this.#host.dialect.send(this.link, statement)));
    } catch (error) {
      if (error instanceof DormouseError) throw error;
      failure = error;
      logger.logQueryError(error as Error, sql, values, this.runner);
      throw new QueryFailedError(sql, values, error as Error);
    } finally {
      this.#turns.release();
      const elapsed = performance.now() - startedAt;
      if (elapsed > (options.maxQueryExecutionTime || Infinity)) logger.logQuerySlow(elapsed, sql, values, this.runner);
      if (events.statement.hasSubscribers && (reply || failure)) {
        const factory = this.#host.freshness.id;
        const event = { factory, sql, kind: effect.kind, durationMs: elapsed, failed: !reply };
        events.statement.publish(event, values, this.#host.dialect.name);
      }
      if (subscribers.length > 0) {
        const result = new BroadcasterResult();
        this.runner.broadcaster.broadcastAfterQueryEvent(result, sql, values, !!reply, elapsed, reply?.raw, failure);
        await result.wait();
      }
    }
  }

  /** Resolves once every statement sent so far has been answered. */
  idle(): Promise<void> {
    return this.#turns.run(async () => undefined);
  }

  release(): Promise<void> {
    return this.runner.release();
  }

  /** The server would answer an oversized packet by closing the connection. */
  #assertFits({ sql, values, prepare }: Statement): void {
    const limit = this.#host.dialect.maxStatementBytes;
    const list = Array.isArray(values) ? values : [];
    if (3 * (sql.length + lengthOf(list)) < limit) return;
    const bound = Boolean(prepare) && list.length <= LIMITS.preparedParameters;
    const bytes = Buffer.byteLength(sql) + bytesOf(list, bound);
    if (bytes <= limit) return;
    throw new DormouseError(
      'LIMIT_EXCEEDED',
      `A statement of ${bytes} bytes is larger than the server's max_allowed_packet allows (${limit}). ` +
        'It was not sent. Raise max_allowed_packet, or send less.',
    );
  }
}

/** Quick, and never less than a third of `bytesOf`. */
function lengthOf(values: readonly unknown[]): number {
  let length = 0;
  for (const value of values) {
    if (typeof value === 'string' || isBytes(value)) length += value.length + 1;
    else length += Array.isArray(value) ? lengthOf(value) : 10;
  }
  return length;
}

/** Values that are not bound travel in the statement's text: escaped, and bytes as hex. */
function bytesOf(values: readonly unknown[], bound: boolean): number {
  let bytes = 0;
  for (const value of values) {
    if (typeof value === 'string') bytes += Buffer.byteLength(bound ? value : escape(value));
    else if (isBytes(value)) bytes += bound ? value.length : 2 * value.length + 3;
    else if (Array.isArray(value)) bytes += bytesOf(value, bound) + 2 * value.length;
    else bytes += isDate(value) ? 25 : String(value).length;
  }
  return bytes;
}
