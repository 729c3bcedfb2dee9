import type { DataSource, EntityMetadata, EntityTarget, ObjectLiteral } from 'typeorm';
import { DormouseError, describeValue } from '../support/errors';
import { isRecord } from '../support/values';
import { Layout } from './layout';
import { Model, type LazyLoader } from './model';
import type { Entity } from './property';
import { Relation } from './relation';

/** The models of one DataSource. */
export class Models {
  readonly all: Model[] = [];
  /** The managed models that have an identity map and a cache of their own. */
  readonly roots: readonly Model[];
  readonly #dataSource: DataSource;
  readonly #byTarget = new Map<unknown, Model>();
  /** Objects of an EntitySchema have no class to tell them by. */
  readonly #created = new WeakMap<object, Model>();

  constructor(dataSource: DataSource, loadLazily: LazyLoader) {
    this.#dataSource = dataSource;
    const metadatas = dataSource.entityMetadatas.filter((metadata) => !metadata.isJunction);
    for (const top of metadatas.filter((metadata) => rootOf(metadata) === metadata)) {
      const family = [top, ...metadatas.filter((metadata) => metadata !== top && rootOf(metadata) === top)];
      const layout = new Layout(top, family);
      let root: Model | undefined;
      for (const metadata of family) {
        const model = new Model(metadata, this.all.length, layout, root, loadLazily);
        root ??= model;
        this.all.push(model);
        this.#byTarget.set(metadata, model).set(metadata.target, model);
      }
    }
    for (const model of this.all) this.#link(model);
    this.roots = this.all.filter((model) => model.root === model && model.isManaged);
  }

  /** Never throws, and finds a name or a schema only after `find` has. */
  known(target: unknown): Model | undefined {
    return this.#byTarget.get(target);
  }

  /** Undefined for a junction table, which TypeORM also lets one name. */
  find(target: EntityTarget<ObjectLiteral> | EntityMetadata): Model | undefined {
    const known = this.#byTarget.get(target);
    if (known || this.#dataSource.entityMetadatas.includes(target as EntityMetadata)) return known;
    const model = this.#byTarget.get(this.#dataSource.getMetadata(target as EntityTarget<ObjectLiteral>));
    if (model) this.#byTarget.set(target, model);
    return model;
  }

  of(target: EntityTarget<ObjectLiteral> | EntityMetadata): Model {
    const model = this.find(target);
    if (model) return model;
    throw new DormouseError('UNSUPPORTED', 'A junction table is not an entity. Use a query builder for it.');
  }

  /** The class of an object that was given as a `declared`, or without one. */
  ofEntity(entity: unknown, declared?: Model): Model {
    if (!isRecord(entity))
      throw new DormouseError('INVALID_ARGUMENT', `Expected an entity, not ${describeValue(entity)}.`);
    if (declared) return declared.discriminator ? this.of(declared.metadata.findInheritanceMetadata(entity)) : declared;
    const model = this.#byTarget.get(entity.constructor) ?? this.#created.get(entity);
    if (model) return this.ofEntity(entity, model);
    throw new DormouseError(
      'INVALID_ARGUMENT',
      `An object of class ${(entity.constructor as { name?: string })?.name} is not one of this factory's entities. ` +
        "Make it with a repository's create(), or pass it to that repository.",
    );
  }

  remember(entity: Entity, model: Model): void {
    if (typeof model.metadata.target !== 'function') this.#created.set(entity, model);
  }

  #link(model: Model): void {
    const { metadata } = model;
    if (model.discriminator) {
      for (const member of [metadata, ...metadata.childEntityMetadatas]) {
        model.family.set(String(member.discriminatorValue), this.of(member));
      }
    }
    for (const relation of metadata.relations) {
      const target = this.of(relation.inverseEntityMetadata);
      if (
        model.isManaged &&
        !target.isManaged &&
        (relation.isCascadeInsert || relation.isCascadeUpdate || relation.isCascadeRemove)
      ) {
        throw new DormouseError(
          'UNSUPPORTED',
          `${model.name}.${relation.propertyPath} cascades to ${target.name}, which Dormouse leaves to TypeORM ` +
            '(a tree, a view, or a @RelationId with a query). Remove the cascade and save that entity by itself.',
        );
      }
      // A many-to-many with no @JoinTable on either side, or a one-to-one with no @JoinColumn, joins nothing.
      if (relation.isOwning || relation.inverseRelation?.isOwning)
        model.relations.push(new Relation(relation, model, target));
    }
    for (const { propertyName, relation } of metadata.relationIds) {
      // A column shows its own value, and may hold a pending edit.
      if (model.properties.some((column) => column.metadata.propertyPath === propertyName)) continue;
      model.relationIds.push({ property: propertyName, relation: model.relation(relation.propertyPath)! });
    }
  }
}

function rootOf(metadata: EntityMetadata): EntityMetadata {
  return metadata.tableType === 'entity-child' ? rootOf(metadata.parentEntityMetadata) : metadata;
}
