import type { Relation } from '../mapping/relation';
import type { Entity } from '../mapping/property';
import { copyList } from '../support/collections';
import { isRecord } from '../support/values';
import { guardAgainstCycles } from './acyclic-json';
import { Link, PARTIAL, type Entry } from './entry';
import type { IdentityMap } from './identity-map';

export function remember(entry: Entry, relation: Relation, value: unknown, epoch = PARTIAL): void {
  (entry.links ??= new Map()).set(relation.path, new Link(copyList(value), epoch));
}

/** Sets a relation to what the database holds. */
export function link(entry: Entry, relation: Relation, value: unknown, epoch = PARTIAL): void {
  if (!entry.links) guardAgainstCycles(entry.entity);
  relation.set(entry.entity, value);
  remember(entry, relation, value, epoch);
}

/** Whether the application has set the relation since it was loaded or written. */
export function isEdited(entry: Entry, relation: Relation): boolean {
  const value = relation.get(entry.entity);
  if (value === undefined) return false;
  const known = entry.links?.get(relation.path)?.value;
  if (!Array.isArray(value) || !Array.isArray(known)) return value !== known;
  return value.length !== known.length || value.some((item, index) => item !== known[index]);
}

export function hasEdits(entry: Entry): boolean {
  const { model } = entry;
  if (model.changedColumns(entry.entity, entry.baseline)) return true;
  for (let index = 0; index < model.relations.length; index++) if (isEdited(entry, model.relations[index])) return true;
  return false;
}

/** The foreign key has changed under a loaded relation, which must not go on showing the old row. */
export function relink(entry: Entry, relation: Relation, identity: IdentityMap): void {
  if (!isRecord(relation.get(entry.entity)) && relation.get(entry.entity) !== null) return;
  const key = relation.ownKey.ofRow(entry.row!);
  if (key === undefined) link(entry, relation, null);
  else link(entry, relation, relation.pointsAtPrimaryKey ? identity.get(relation.target, key)?.entity : undefined);
}

/** The entities in a relation's value. An id may stand for one, as in TypeORM, and is left out. */
export function entitiesIn(value: unknown): Entity[] {
  return Array.isArray(value) ? value.filter(isRecord) : isRecord(value) ? [value] : [];
}
