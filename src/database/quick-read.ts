import { QueryFailedError } from 'typeorm';
import { events } from '../support/events';
import type { Database } from './database';
import type { Reply, Statement } from './dialect';
import { assertFits } from './statement-size';

/**
 * Sends one of Dormouse's own SELECTs on a connection that is free right now, with no runner, watch or timer: they cost
 * a look-up by key a fifth of its time. False when there is none, or when someone listens who expects a runner.
 */
export function readQuickly(
  database: Database,
  statement: Statement,
  resolve: (reply: Reply) => void,
  reject: (error: unknown) => void,
): boolean {
  const { dialect, dataSource } = database;
  const { logger, subscribers, options } = dataSource;
  const observed = subscribers.length > 0 || options.maxQueryExecutionTime || events.statement.hasSubscribers;
  if (observed || statement.named || !dialect.hasIdleLink()) return false;
  assertFits(statement, dialect);
  const values = statement.values as unknown[] | undefined;
  logger.logQuery(statement.sql, values);
  database.statistics.statements++;
  dialect.sendOnIdleLink!(statement, (error, reply) => {
    if (reply) return resolve(reply);
    // The usual way knows how to replace a connection.
    if (!error || dialect.isLost(error)) return void database.send(statement).then(resolve, reject);
    reject(new QueryFailedError(statement.sql, values, error));
    logger.logQueryError(error, statement.sql, values);
  });
  return true;
}
