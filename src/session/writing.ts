import type { Reply, Statement } from '../database/dialect';
import type { Effect } from '../database/sql/effect';
import type { Request } from '../flush/write';
import type { SideEffect } from '../flush/writer';
import { compareKeys } from '../mapping/key-shape';
import type { Model } from '../mapping/model';
import type { Entity } from '../mapping/property';
import { DormouseError } from '../support/errors';
import { Entry, stamp, stampOf } from '../tracking/entry';
import { catchUp } from './catch-up';
import { flushAt } from './flushing';
import type { Level } from './scope';
import type { SessionCore } from './session-core';
import { Transaction } from './transaction';
import { runAfterCommit } from './transactions';

export function persist(session: SessionCore, entity: Entity, declared?: Model): void {
  session.identity.persist(entity, modelToWrite(session, entity, declared));
}

export function remove(session: SessionCore, entity: Entity): void {
  const { identity } = session;
  const model = modelToWrite(session, entity);
  const known = identity.entryOf(entity);
  if (known) return identity.remove(known);
  identity.assertNotForeign(entity);
  const key = model.key.ofEntity(entity);
  if (key === undefined) {
    throw new DormouseError(
      'INVALID_ID',
      `This ${model.name} has no id and was not persisted, so there is nothing to remove.`,
    );
  }
  const twin = identity.get(model, key);
  if (twin) identity.evict(twin);
  // The flush reads its row.
  const entry = Object.assign(stamp(new Entry(model, entity, key, undefined)), { outdated: true });
  identity.remove(identity.add(entry));
}

function modelToWrite(session: SessionCore, entity: Entity, declared?: Model): Model {
  session.level();
  session.assertWritable();
  const model = session.runtime.models.ofEntity(entity, declared ?? ownModelOf(session, entity));
  if (model.isManaged) return model;
  throw new DormouseError(
    'UNSUPPORTED',
    `A session does not track ${model.name}. Use its repository's save() and remove().`,
  );
}

/** An object may have been loaded by another factory, whose models are not this one's. */
export function ownModelOf({ runtime }: SessionCore, entity: unknown): Model | undefined {
  const model = stampOf(entity)?.model;
  return model && runtime.models.of(model.metadata.target);
}

/** Writes all that is pending, or in a repository's call outside a transaction, the request alone. */
export async function flushSession(session: SessionCore, request?: Request): Promise<void> {
  if (request) session.assertWritable();
  // A listener's flush is already under way.
  if (session.level().inFlush && !request) return;
  let committed: Transaction | undefined;
  await session.inTurn(async (level) => {
    try {
      if (level.kind === 'session') committed = await flushAlone(session, level, request);
      else await flushAt(session, level, { request, whole: level.kind === 'transaction' && !level.inFlush });
    } catch (error) {
      // The caller may catch this and go on, and then the commit must not try these objects again.
      for (const entity of request?.entities ?? []) {
        const entry = session.identity.entryOf(entity);
        if (entry) session.identity.evict(entry);
      }
      throw error;
    }
  });
  if (committed?.afterCommit.length) await runAfterCommit(session, committed);
}

async function flushAlone(session: SessionCore, parent: Level, request: Request | undefined): Promise<Transaction> {
  const { identity } = session;
  const touched: Entry[] = (identity.added = []);
  const effects: SideEffect[] = [];
  const collect = (entries: readonly Entry[], more: readonly SideEffect[]): void => {
    for (const entry of entries) touched.push(entry);
    for (const effect of more) effects.push(effect);
  };
  let transaction: Transaction;
  try {
    transaction = await implicitTransaction(session, parent, (level) =>
      flushAt(session, level, { request, whole: !request, last: true, collect }),
    );
  } catch (error) {
    if (request) for (const entry of touched) identity.evict(entry);
    else identity.clear();
    throw error;
  } finally {
    identity.added = undefined;
  }
  if (!session.isShortLived && !session.closed) await catchUp(session, effects);
  return transaction;
}

/** A transaction that the application did not ask for, and that therefore flushes nothing by itself. */
async function implicitTransaction(
  session: SessionCore,
  parent: Level,
  work: (level: Level) => Promise<unknown>,
): Promise<Transaction> {
  const transaction = (session.transaction = new Transaction(session.runtime, {}));
  const level = parent.child('implicit');
  try {
    await work(level);
    for (const key of [...transaction.beforeCommit.keys()].sort(compareKeys))
      await session.enter(level, transaction.beforeCommit.get(key)!);
    await transaction.commit();
    return transaction;
  } catch (error) {
    await transaction.rollback();
    transaction.undo.rollBackTo(0);
    throw error;
  } finally {
    level.ended = true;
    session.transaction = undefined;
  }
}

/** Keeps the statements of TypeORM's own code together: in the caller's transaction, or in one for them alone. */
export async function atomically<T>(session: SessionCore, work: () => Promise<T>): Promise<T> {
  if (session.inTransaction()) return work();
  let result!: T;
  const transaction = await session.inTurn(async (parent) => {
    if (parent.kind !== 'session') return void (result = await session.enter(parent.child('listener'), work));
    try {
      return await implicitTransaction(session, parent, async (level) => (result = await session.enter(level, work)));
    } catch (error) {
      // They may have caught up with writes that are now rolled back.
      for (const entry of session.identity.entries()) entry.outdated = entry.row !== undefined;
      throw error;
    }
  });
  if (transaction) await runAfterCommit(session, transaction);
  return result;
}

/** Runs SQL that may write, and then shows its work in the session's entities. */
export function execute(session: SessionCore, statement: Statement, effect: Effect): Promise<Reply> {
  if (effect.changes.length > 0) session.assertWritable();
  if (effect.kind === 'begin' || effect.kind === 'commit' || effect.kind === 'rollback') {
    throw new DormouseError(
      'UNSUPPORTED',
      'A session must know where its transactions begin and end. Use transaction() or begin().',
    );
  }
  return session.inTurn(async (level) => {
    if (level.kind === 'transaction' && !level.inFlush && session.options.flushMode !== 'commit') {
      await flushAt(session, level, { whole: true });
    }
    const reply = await session.send(statement, effect);
    await catchUp(
      session,
      effect.changes.map((change) => ({ change })),
    );
    return reply;
  });
}
