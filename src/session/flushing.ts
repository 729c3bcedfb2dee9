import type { QueryRunner } from 'typeorm';
import { INERT } from '../database/sql/effect';
import { flush } from '../flush/flush';
import type { FlushHost, Request } from '../flush/write';
import type { SideEffect } from '../flush/writer';
import { direct } from '../loading/reader';
import { DormouseError, OptimisticLockError } from '../support/errors';
import { events } from '../support/events';
import { LIMITS } from '../support/limits';
import type { Entry } from '../tracking/entry';
import { catchUp } from './catch-up';
import type { Level } from './scope';
import type { SessionCore } from './session-core';
import type { Transaction } from './transaction';

export interface FlushOptions {
  readonly request?: Request;
  /** All that is pending in the session, not only the request. */
  readonly whole: boolean;
  /** The caller rolls the transaction back if it fails, so it needs no savepoint. */
  readonly last?: boolean;
  /** Takes what was written, in place of catching up at once. */
  readonly collect?: (entries: readonly Entry[], effects: readonly SideEffect[]) => void;
}

/** Flushes into the session's transaction. The caller holds the turn of `level`. */
export async function flushAt(session: SessionCore, level: Level, options: FlushOptions): Promise<void> {
  if (session.options.readOnly) return;
  const { identity, runtime } = session;
  const transaction = session.transaction!;
  const host = hostOf(session, transaction, level);
  let requests = [options.request];
  try {
    // Listeners may queue more inserts and deletes.
    for (let round = 0; requests.length > 0; round++) {
      if (round >= LIMITS.flushRounds) throw endlessListeners();
      let queued: Entry[] = [];
      for (const request of requests) {
        await flush(host, {
          request,
          whole: options.whole,
          checksColumns: options.whole || !options.collect,
          undo: transaction.undo,
          atomically: (send, single) => {
            runtime.statistics.flushes++;
            return options.last || single ? send() : withinSavepoint(transaction, send);
          },
          withListeners: async (broadcast) => {
            const known = new Set(identity.pending);
            await listen(session, level, broadcast, request?.data);
            queued = queued.concat([...identity.pending].filter((entry) => !known.has(entry)));
          },
          written: (entries, effects) => {
            if (effects.length > 0) identity.epoch++;
            if (options.collect) return options.collect(entries, effects);
            return options.last && session.isShortLived ? undefined : catchUp(session, effects);
          },
        });
      }
      queued = queued.filter((entry) => identity.pending.has(entry));
      requests = queued.length === 0 ? [] : options.whole ? [undefined] : requestsFor(queued);
    }
  } catch (error) {
    if (error instanceof OptimisticLockError) {
      runtime.statistics.conflicts++;
      events.conflict.publish({ factory: runtime.database.freshness.id, entity: error.entityName });
    }
    throw error;
  }
}

function hostOf(session: SessionCore, transaction: Transaction, level: Level): FlushHost {
  const { models, sources, database } = session.runtime;
  return {
    models,
    sources,
    database,
    identity: session.identity,
    reader: direct({ read: async (statement) => ({ reply: await transaction.send(statement) }) }),
    send: (statement, effect) => {
      level.assertActive();
      return transaction.send(statement, effect);
    },
    mark: (changes) => transaction.connection!.watch.mark(changes),
  };
}

/** Lets a caller catch a failed flush and go on with the transaction. */
async function withinSavepoint(transaction: Transaction, send: () => Promise<void>): Promise<void> {
  await transaction.send({ sql: 'SAVEPOINT dormouse_flush' }, INERT);
  try {
    await send();
  } catch (error) {
    await transaction.send({ sql: 'ROLLBACK TO SAVEPOINT dormouse_flush' }, INERT).catch(() => {
      transaction.failure ??= error;
    });
    throw error;
  }
}

/** Listeners get a level of their own, so that their queries and saves do not wait for the flush that calls them. */
async function listen(
  session: SessionCore,
  level: Level,
  broadcast: (runner: QueryRunner) => Promise<unknown>,
  data: unknown,
): Promise<void> {
  const { runner } = await session.transaction!.connect();
  const inner = level.child('listener');
  const outerData = runner.data;
  if (data) runner.data = data;
  try {
    await session.enter(inner, () => broadcast(runner));
    // A save that a listener started and did not await.
    await inner.turns.run(async () => undefined);
  } finally {
    inner.ended = true;
    runner.data = outerData;
  }
}

function requestsFor(entries: readonly Entry[]): Request[] {
  const of = (state: Entry['state']): Entry['entity'][] =>
    entries.filter((entry) => entry.state === state).map((entry) => entry.entity);
  return [
    { mode: 'save', entities: of('new') },
    { mode: 'remove', entities: of('removed') },
  ];
}

function endlessListeners(): DormouseError {
  return new DormouseError(
    'LIMIT_EXCEEDED',
    `Listeners have queued new writes ${LIMITS.flushRounds} times in one flush. Look for one that reacts to its own rows.`,
  );
}
