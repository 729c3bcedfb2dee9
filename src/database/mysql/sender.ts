import type { PoolConnection, QueryOptions, ResultSetHeader } from 'mysql2';
import { LIMITS } from '../../support/limits';
import type { Reply, Statement } from '../dialect';
import { PreparedStatements } from './prepared-statements';

const TOO_MANY_PREPARED = 1461;
const NEEDS_REPREPARE = 1615;

type Done = (error?: Error, reply?: Reply) => void;

/** Sends a statement over the binary protocol where that is allowed and safe, and else as text. */
export class Sender {
  readonly #prepared: PreparedStatements;
  readonly #timeout?: number;

  constructor(preparedLimit: number, timeout: number | undefined) {
    this.#prepared = new PreparedStatements(preparedLimit);
    this.#timeout = timeout;
  }

  send(connection: PoolConnection, statement: Statement, done: Done): void {
    const { sql, values = [] } = statement;
    const options = { sql, rowsAsArray: !statement.named, timeout: this.#timeout } as QueryOptions;
    if (!statement.parseJson) (options as { jsonStrings?: boolean }).jsonStrings = true;
    const settle = (error: Error | null, raw: unknown): void => (error ? done(error) : done(undefined, replyOf(raw)));
    if (!statement.prepare || !isBindable(values) || !this.#prepared.admit(connection, sql)) {
      connection.query(options, values as unknown[], settle);
      return;
    }
    connection.execute(options, values as never[], (error, raw) => {
      // In both cases the statement has not run.
      const unsent = error?.errno === TOO_MANY_PREPARED || error?.errno === NEEDS_REPREPARE;
      if (unsent) connection.query(options, values as unknown[], settle);
      else settle(error, raw);
    });
  }
}

/** A bound bigint travels as text, which the server may compare as floating point. */
function isBindable(values: readonly unknown[]): boolean {
  return values.length <= LIMITS.preparedParameters && !values.some((value) => typeof value === 'bigint');
}

function replyOf(raw: unknown): Reply {
  if (Array.isArray(raw)) return { rows: raw, raw };
  const header = raw as ResultSetHeader;
  return { rows: [], affected: header.affectedRows, insertId: header.insertId, raw };
}
