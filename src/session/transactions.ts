import { setTimeout as sleep } from 'node:timers/promises';
import { EVERYTHING } from '../cache/change';
import { isRetryable } from '../database/mysql/mysql-dialect';
import { INERT } from '../database/sql/effect';
import { compareKeys } from '../mapping/key-shape';
import { DormouseError, OptimisticLockError } from '../support/errors';
import { hasEdits } from '../tracking/links';
import { catchUp } from './catch-up';
import { Checkpoint } from './checkpoint';
import { flushAt } from './flushing';
import type { BeginOptions, TransactionOptions } from './options';
import type { Level } from './scope';
import type { SessionCore } from './session-core';
import { Transaction } from './transaction';

/** A transaction or a savepoint that has begun. */
interface Unit {
  readonly level: Level;
  /** Both run at `level`. After a failed commit, `rollback` follows. */
  commit(): Promise<void>;
  rollback(): Promise<void>;
  /** Runs outside `level`, once it has committed. */
  afterwards?(): Promise<void>;
}

/** Runs `work` in a transaction, or in a savepoint if the calling code is in one already. */
export async function runTransaction<T>(
  session: SessionCore,
  work: () => T | Promise<T>,
  options: TransactionOptions,
): Promise<T> {
  const origin = here();
  let unit!: Unit;
  const result = await session.inTurn(async (parent) => {
    const retries = parent.kind === 'session' && options.retries && !hasPendingWork(session) ? options.retries : 0;
    const checkpoint = retries > 0 ? new Checkpoint(session.identity) : undefined;
    for (let attempt = 0; ; attempt++) {
      unit = await beginUnit(session, parent, options, origin);
      const expiry = parent.kind === 'session' ? session.transaction!.expiry : undefined;
      const run = async (): Promise<T> => {
        if (attempt > 0) await catchUp(session, [{ change: EVERYTHING }]);
        const value = await work();
        await unit.commit();
        return value;
      };
      try {
        if (attempt > 0) session.distrustsCache = true;
        const running = session.enter(unit.level, run);
        return await (expiry ? Promise.race([running, expiry]) : running);
      } catch (error) {
        await unit.rollback();
        if (attempt >= retries || !isWorthRetrying(error) || session.closed) throw error;
      } finally {
        if (attempt > 0) session.distrustsCache = false;
      }
      await sleep(Math.random() * Math.min(500, 4 * 2 ** attempt));
      // The work may edit entities that were loaded before it, so they are managed again, and read again.
      checkpoint!.restore();
    }
  });
  await unit.afterwards?.();
  return result;
}

export async function begin(session: SessionCore, options: BeginOptions): Promise<void> {
  const origin = here();
  await session.inTurn(async (parent) => {
    const unit = await beginUnit(session, parent, options, origin);
    parent.manualChild = unit.level;
    unit.level.finish = async (commit) => {
      unit.level.finish = undefined;
      try {
        await (commit ? session.enter(unit.level, () => unit.commit()) : unit.rollback());
      } catch (error) {
        await unit.rollback();
        throw error;
      } finally {
        parent.manualChild = undefined;
      }
      if (commit) await unit.afterwards?.();
    };
  });
}

export async function finish(session: SessionCore, commit: boolean): Promise<void> {
  const level = session.level();
  if (level.finish) return level.finish(commit);
  // So that a catch block may roll back whether or not the commit has already failed.
  if (!commit && level.kind === 'session') return session.clear();
  const what = commit ? 'commit()' : 'rollback()';
  session.requireTransaction(what);
  throw new DormouseError(
    'TRANSACTION_ACTIVE',
    `${what} ends a begin(). Inside transaction(), return to commit and throw to roll back.`,
  );
}

function beginUnit(
  session: SessionCore,
  parent: Level,
  options: TransactionOptions,
  origin: object,
): Unit | Promise<Unit> {
  parent.assertActive();
  session.assertOpen();
  return parent.kind === 'session'
    ? beginTransaction(session, parent, options, origin)
    : beginSavepoint(session, parent, options);
}

function beginTransaction(session: SessionCore, parent: Level, options: BeginOptions, origin: object): Unit {
  const transaction = (session.transaction = new Transaction(session.runtime, options, origin));
  const level = parent.child('transaction');
  // Its guarantee is the database's, so nothing that the session read before may stand in for a read.
  if (transaction.isIsolated) {
    session.identity.epoch++;
    for (const entry of session.identity.entries()) entry.outdated = entry.row !== undefined;
  }
  return {
    level,
    async commit() {
      const flush = (last: boolean): Promise<void> => {
        assertNoOpenSavepoint(level);
        return flushAt(session, level, { whole: true, last });
      };
      const done = new Set<unknown>();
      for (;;) {
        const keys = [...transaction.beforeCommit.keys()].filter((key) => !done.has(key)).sort(compareKeys);
        if (keys.length === 0) break;
        // Each is flushed by itself, so that rows are locked in key order.
        for (const key of keys) {
          await level.turns.run(() => flush(false));
          done.add(key);
          await transaction.beforeCommit.get(key)!();
        }
      }
      await level.turns.run(async () => {
        level.assertActive();
        transaction.assertUsable();
        await flush(true);
        level.ended = true;
        await transaction.commit();
      });
      if (session.transaction === transaction) session.transaction = undefined;
    },
    async rollback() {
      level.ended = true;
      await transaction.rollback();
      transaction.undo.rollBackTo(0);
      if (session.transaction !== transaction) return;
      session.transaction = undefined;
      session.identity.clear();
    },
    afterwards: () => runAfterCommit(session, transaction),
  };
}

async function beginSavepoint(session: SessionCore, parent: Level, options: TransactionOptions): Promise<Unit> {
  if (options.isolation !== undefined || options.timeoutMs !== undefined) {
    throw new DormouseError(
      'TRANSACTION_ACTIVE',
      '"isolation" and "timeoutMs" belong to the outermost transaction. Set them there, or make this one independent.',
    );
  }
  const transaction = session.transaction!;
  const whole = !parent.inFlush;
  if (whole) await flushAt(session, parent, { whole });
  const name = `dormouse_${++transaction.savepoints}`;
  await transaction.send({ sql: `SAVEPOINT ${name}` }, INERT);
  // In a listener the session is in the middle of a flush, and has no settled state to go back to.
  const checkpoint = whole ? new Checkpoint(session.identity) : undefined;
  const { position } = transaction.undo;
  const hooks = { before: transaction.beforeCommit.size, after: transaction.afterCommit.length };
  const level = parent.child('transaction');
  return {
    level,
    commit: () =>
      level.turns.run(async () => {
        assertNoOpenSavepoint(level);
        if (whole) await flushAt(session, level, { whole });
        level.assertActive();
        await transaction.send({ sql: `RELEASE SAVEPOINT ${name}` }, INERT);
        level.ended = true;
      }),
    async rollback() {
      level.ended = true;
      try {
        // A write that is still under way must have stopped first.
        await level.turns.run(() => transaction.send({ sql: `ROLLBACK TO SAVEPOINT ${name}` }, INERT));
      } catch (error) {
        transaction.failure ??= error;
        return;
      }
      transaction.undo.rollBackTo(position);
      checkpoint?.restore();
      for (const key of [...transaction.beforeCommit.keys()].slice(hooks.before)) transaction.beforeCommit.delete(key);
      transaction.afterCommit.length = hooks.after;
    },
  };
}

/** The commit stands whatever they do, so an error is logged and not thrown. */
export async function runAfterCommit(session: SessionCore, transaction: Transaction): Promise<void> {
  for (const work of transaction.afterCommit) {
    try {
      await work();
    } catch (error) {
      session.runtime.database.warnOnce(`An afterCommit callback failed: ${(error as Error)?.stack ?? String(error)}`);
    }
  }
}

function assertNoOpenSavepoint(level: Level): void {
  if (!level.manualChild) return;
  throw new DormouseError(
    'TRANSACTION_ACTIVE',
    'A begin() inside this transaction was neither committed nor rolled back.',
  );
}

/** A rollback drops what was pending before the transaction, and running the work again would not bring it back. */
function hasPendingWork({ identity }: SessionCore): boolean {
  return identity.pending.size > 0 || [...identity.entries()].some(hasEdits);
}

function isWorthRetrying(error: unknown): boolean {
  if (error instanceof DormouseError && error.code === 'TRANSACTION_ABORTED') return isRetryable(error.cause);
  return error instanceof OptimisticLockError || isRetryable(error);
}

function here(): object {
  const origin = {};
  Error.captureStackTrace(origin);
  return origin;
}
