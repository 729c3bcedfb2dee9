/* eslint-disable @typescript-eslint/no-explicit-any -- these override overloads whose types callers get from EntityManager */
import {
  EntityManager,
  InstanceChecker,
  type EntityTarget,
  type FindManyOptions,
  type FindOneOptions,
  type FindOptionsWhere,
  type ObjectLiteral,
  type QueryRunner,
  type SaveOptions,
  type SelectQueryBuilder,
} from 'typeorm';
import type { Request } from '../flush/write';
import type { Model } from '../mapping/model';
import type { Entity } from '../mapping/property';
import { Access } from '../session/access';
import { checkBeginOptions, type Isolation } from '../session/options';
import { SessionCore } from '../session/session-core';
import { runTransaction } from '../session/transactions';
import { atomically, flushSession, ownModelOf } from '../session/writing';
import { enforce } from '../support/checks';
import { getOrCreate, toArray } from '../support/collections';
import { DormouseError } from '../support/errors';
import { DriverUtils, PlainObjectToDatabaseEntityTransformer } from '../support/typeorm-internals';
import { checkedCriteria } from './criteria';
import { count, find } from './find';
import { FindPlan, type FindOptions } from './find-plan';
import { get } from './get';
import { SessionQueryBuilder } from './query-builder';
import { Repository } from './repository';
import { deriveRunner, type SessionRunner } from './session-runner';

type Where<T> = FindOptionsWhere<T> | FindOptionsWhere<T>[];

/** TypeORM's EntityManager over a session. What it does not override reaches the session through its runner. */
export class SessionManager extends EntityManager {
  /** @internal */
  readonly access: Access;
  readonly #runner: SessionRunner;
  #plain?: EntityManager;

  /** @internal */
  constructor(runner: SessionRunner) {
    super(runner.access.runtime.dataSource, runner);
    this.access = runner.access;
    this.#runner = runner;
  }

  /** TypeORM's own manager on the session's connection, for what is left to TypeORM. */
  get #typeorm(): EntityManager {
    return (this.#plain ??= new EntityManager(this.dataSource, deriveRunner(this.#runner, {})));
  }

  #model(target: EntityTarget<ObjectLiteral>): Model | undefined {
    return this.access.runtime.models.find(target);
  }

  override getRepository<T extends ObjectLiteral>(target: EntityTarget<T>): Repository<T> {
    const { target: canonical } = this.dataSource.getMetadata(target);
    if (!this.repositories.has(canonical)) this.repositories.set(canonical, new Repository(target, this));
    return this.repositories.get(canonical) as Repository<T>;
  }

  override createQueryBuilder(target?: any, alias?: string, runner?: QueryRunner): SelectQueryBuilder<any> {
    const builder = new SessionQueryBuilder(this.dataSource, (alias ? runner : (target ?? runner)) ?? this.#runner);
    if (!alias) return builder;
    const name = DriverUtils.buildAlias(this.dataSource.driver, undefined, alias);
    return builder.select(name).from(this.dataSource.getMetadata(target).target, name);
  }

  override async transaction<T>(first: any, second?: (manager: EntityManager) => Promise<T>): Promise<T> {
    const options = { isolation: typeof first === 'string' ? (first as Isolation) : undefined };
    const work: typeof second = typeof first === 'function' ? first : second;
    if (typeof work !== 'function')
      throw new DormouseError('INVALID_ARGUMENT', 'transaction() needs a function to run.');
    enforce(checkBeginOptions, options, 'options');
    const current = this.access.currentIfActive();
    const session = current ?? Object.assign(new SessionCore(this.access.runtime), { isShortLived: true });
    // As in TypeORM, a nested call keeps the level of the outer one.
    if (session.inTransaction()) options.isolation = undefined;
    try {
      return await runTransaction(session, () => work(managerFor(session)), options);
    } finally {
      if (!current) await session.close();
    }
  }

  override create(target: any, plain?: any): any {
    const created = super.create(target, plain);
    const model = this.#model(target);
    if (model && !Array.isArray(created)) this.access.runtime.models.remember(created as Entity, model);
    return created;
  }

  override async preload<T extends ObjectLiteral>(target: EntityTarget<T>, like: any): Promise<T | undefined> {
    const transformer = new PlainObjectToDatabaseEntityTransformer(this.#typeorm);
    const stored = await transformer.transform(like, this.dataSource.getMetadata(target));
    return stored ? this.merge(target, stored as T, like) : undefined;
  }

  override find<T extends ObjectLiteral>(target: EntityTarget<T>, options?: FindManyOptions<T>): Promise<T[]> {
    return this.#read(target, options, find, () => super.find(target, options)) as Promise<T[]>;
  }

  override findBy<T extends ObjectLiteral>(target: EntityTarget<T>, where: Where<T>): Promise<T[]> {
    return this.find(target, { where });
  }

  override async findOne<T extends ObjectLiteral>(
    target: EntityTarget<T>,
    options: FindOneOptions<T>,
  ): Promise<T | null> {
    if (!options?.where) {
      throw new DormouseError(
        'INVALID_ARGUMENT',
        'Finding one row needs a "where". For any row, use find({ take: 1 }).',
      );
    }
    const one = async (session: SessionCore, plan: FindPlan): Promise<T | null> =>
      ((await find(session, plan))[0] as T) ?? null;
    return this.#read(target, { ...options, take: 1 }, one, () => super.findOne(target, options));
  }

  override findOneBy<T extends ObjectLiteral>(target: EntityTarget<T>, where: Where<T>): Promise<T | null> {
    const model = this.access.runtime.models.known(target);
    const id = model?.soleId(where);
    return id === undefined ? this.findOne(target, { where }) : (get(this.access, model!, id) as Promise<T | null>);
  }

  override findAndCount<T extends ObjectLiteral>(
    target: EntityTarget<T>,
    options?: FindManyOptions<T>,
  ): Promise<[T[], number]> {
    const both = async (session: SessionCore, plan: FindPlan): Promise<[T[], number]> => {
      const found = (await find(session, plan)) as T[];
      const { take = Infinity, skip = 0 } = plan;
      const isLastPage = found.length < take && (found.length > 0 || skip === 0) && session.identity.pending.size === 0;
      return [found, isLastPage ? skip + found.length : await count(session, plan, 'count')];
    };
    return this.#read(target, options, both, () => super.findAndCount(target, options));
  }

  override findAndCountBy<T extends ObjectLiteral>(target: EntityTarget<T>, where: Where<T>): Promise<[T[], number]> {
    return this.findAndCount(target, { where });
  }

  override count<T extends ObjectLiteral>(target: EntityTarget<T>, options?: FindManyOptions<T>): Promise<number> {
    return this.#read(
      target,
      options,
      (session, plan) => count(session, plan, 'count'),
      () => super.count(target, options),
    );
  }

  override countBy<T extends ObjectLiteral>(target: EntityTarget<T>, where: Where<T>): Promise<number> {
    return this.count(target, { where });
  }

  override exists<T extends ObjectLiteral>(target: EntityTarget<T>, options?: FindManyOptions<T>): Promise<boolean> {
    const any = async (session: SessionCore, plan: FindPlan): Promise<boolean> =>
      (await count(session, plan, 'exists')) > 0;
    return this.#read(target, options, any, () => super.exists(target, options));
  }

  override existsBy<T extends ObjectLiteral>(target: EntityTarget<T>, where: Where<T>): Promise<boolean> {
    return this.exists(target, { where });
  }

  #read<R>(
    target: EntityTarget<ObjectLiteral>,
    options: unknown,
    run: (session: SessionCore, plan: FindPlan) => Promise<R>,
    byBuilder: () => Promise<R>,
  ): Promise<R> {
    return this.access.run((session) => {
      const model = this.#model(target);
      const plan = model && new FindPlan(model, (options ?? {}) as FindOptions, session.runtime);
      return plan && !plan.needsBuilder ? run(session, plan) : byBuilder();
    });
  }

  override save(...args: any[]): Promise<any> {
    return this.#write('save', 'save', args);
  }

  override remove(...args: any[]): Promise<any> {
    return this.#write('remove', 'remove', args);
  }

  override softRemove(...args: any[]): Promise<any> {
    return this.#write('soft-remove', 'softRemove', args);
  }

  override recover(...args: any[]): Promise<any> {
    return this.#write('recover', 'recover', args);
  }

  #write(mode: Request['mode'], method: 'save' | 'remove' | 'softRemove' | 'recover', args: any[]): Promise<unknown> {
    const [first] = args;
    const named =
      args.length > 1 &&
      (typeof first === 'function' || typeof first === 'string' || InstanceChecker.isEntitySchema(first));
    const [given, options] = args.slice(named ? 1 : 0) as [Entity | Entity[], SaveOptions | undefined];
    return this.access.run(async (session) => {
      const entities = toArray<Entity>(given);
      const model = named ? this.#model(first) : undefined;
      const modelOf = (entity: Entity): Model =>
        session.runtime.models.ofEntity(entity, model ?? ownModelOf(session, entity));
      if ((named && !model) || !entities.map(modelOf).every((each) => each.isManaged)) {
        return atomically(session, () => Reflect.apply(this.#typeorm[method], this.#typeorm, args));
      }
      // Lets a lazy relation that was just given a promise take its value.
      await undefined;
      if (entities.length > 0)
        await flushSession(session, { mode, entities, model, listeners: options?.listeners, data: options?.data });
      return given;
    });
  }

  override async update(target: any, criteria: any, values: any, options?: any): Promise<any> {
    return super.update(target, checkedCriteria(this.#mutable(target), criteria), values, options);
  }

  override async updateAll(target: any, values: any, options?: any): Promise<any> {
    this.#mutable(target);
    return super.updateAll(target, values, options);
  }

  override async upsert(target: any, entities: any, options: any): Promise<any> {
    this.#mutable(target);
    return super.upsert(target, entities, options);
  }

  override async delete(target: any, criteria: any): Promise<any> {
    return super.delete(target, checkedCriteria(this.#model(target), criteria));
  }

  override async softDelete(target: any, criteria: any): Promise<any> {
    return super.softDelete(target, checkedCriteria(this.#mutable(target), criteria));
  }

  override async restore(target: any, criteria: any): Promise<any> {
    return super.restore(target, checkedCriteria(this.#mutable(target), criteria));
  }

  #mutable(target: EntityTarget<ObjectLiteral>): Model | undefined {
    const model = this.#model(target);
    if (!model?.traits.immutable) return model;
    throw new DormouseError(
      'IMMUTABLE_ENTITY',
      `${model.name} is @Immutable, so its rows cannot be updated. Remove the row and insert another.`,
    );
  }
}

const managers = new WeakMap<SessionCore, SessionManager>();

/** A manager that stays with one session, whatever the current one is. */
export function managerFor(session: SessionCore): SessionManager {
  const { runtime } = session;
  const create = (): SessionManager =>
    new SessionManager(deriveRunner(runtime.runner as SessionRunner, { access: new Access(runtime, session) }));
  return getOrCreate(managers, session, create);
}
