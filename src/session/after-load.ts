import type { EntitySubscriberInterface } from 'typeorm';
import type { Model } from '../mapping/model';
import { groupBy } from '../support/collections';
import type { Entry } from '../tracking/entry';
import type { SessionCore } from './session-core';

export function needsAfterLoad({ metadata, relationIds }: Model): boolean {
  const { subscribers } = metadata.dataSource;
  return (
    metadata.afterLoadListeners.length > 0 ||
    (subscribers.length > 0 && subscribers.some((subscriber) => subscriber.afterLoad)) ||
    (relationIds.length > 0 && relationIds.some(({ relation }) => relation.kind !== 'owner'))
  );
}

/** Completes new objects: the `@RelationId`s that their rows do not hold, then TypeORM's `afterLoad`. */
export async function afterLoad(
  session: SessionCore,
  entries: readonly Entry[],
  withDeleted: boolean | undefined,
): Promise<void> {
  for (const [model, group] of groupBy(entries, (entry) => entry.model)) {
    if (model.relationIds.length > 0) await loadRelationIds(session, model, group, withDeleted);
  }
  // Another read of the session may have been given one of them by now, and its edits are not the listeners'.
  const edited = entries.map((entry) => entry.row && entry.model.changedColumns(entry.entity, entry.baseline));
  // TypeORM's own broadcast follows relations, and would never end where shared objects close a cycle.
  const results = entries.toReversed().flatMap((entry) => notify(session, entry));
  if (results.some((result) => typeof result === 'object')) await Promise.all(results);
  entries.forEach((entry, at) => entry.row && entry.rebase(edited[at]));
}

async function loadRelationIds(
  session: SessionCore,
  model: Model,
  entries: readonly Entry[],
  withDeleted: boolean | undefined,
): Promise<void> {
  for (const { property, relation } of model.relationIds) {
    if (relation.kind === 'owner') continue;
    const { target, ownKey, isMany } = relation;
    const keys = entries.map((entry) => ownKey.ofRow(entry.row!));
    const found = await session.runtime.sources.byRelation(relation).get(
      [...new Set(keys)].filter((key) => key !== undefined),
      session,
    );
    entries.forEach(({ entity }, at) => {
      const rows = (found.get(keys[at]!) ?? []).filter((row) => target.shows(row, withDeleted));
      const ids = rows.map((row) => target.metadata.getEntityIdMixedMap(target.hydrate(row)));
      if (isMany || ids.length > 0) entity[property] = isMany ? ids : ids[0];
    });
  }
}

export function notify({ runtime }: SessionCore, { model, entity }: Pick<Entry, 'model' | 'entity'>): unknown[] {
  const { metadata } = model;
  const { dataSource, runner } = runtime;
  const event = { dataSource, connection: dataSource, queryRunner: runner, manager: runner.manager, entity, metadata };
  return [
    ...metadata.afterLoadListeners
      .filter((listener) => listener.isAllowed(entity))
      .map((listener) => listener.execute(entity)),
    ...dataSource.subscribers
      .filter((each) => listensTo(each, metadata.target))
      .map((each) => each.afterLoad?.(entity, event)),
  ];
}

function listensTo(subscriber: EntitySubscriberInterface, target: unknown): boolean {
  const wanted = subscriber.listenTo?.();
  return (
    !wanted || wanted === Object || wanted === target || Object.prototype.isPrototypeOf.call(wanted, target as object)
  );
}
