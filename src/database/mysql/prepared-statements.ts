import { LRUCache } from 'lru-cache';
import type { PoolConnection } from 'mysql2';

/** Bounds each connection's prepared statements. mysql2 alone keeps more than the server allows for all clients. */
export class PreparedStatements {
  readonly #limit: number;
  readonly #byConnection = new WeakMap<PoolConnection, LRUCache<string, true>>();

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Makes room for the statement. False when this connection may prepare none. */
  admit(connection: PoolConnection, sql: string): boolean {
    if (this.#limit < 1) return false;
    let statements = this.#byConnection.get(connection);
    if (!statements) {
      // The typings know only the text form, which would name another statement.
      const dispose = (_: true, old: string): unknown => connection.unprepare({ sql: old, rowsAsArray: true } as never);
      this.#byConnection.set(connection, (statements = new LRUCache({ max: this.#limit, dispose })));
    }
    if (!statements.get(sql)) statements.set(sql, true);
    return true;
  }
}
