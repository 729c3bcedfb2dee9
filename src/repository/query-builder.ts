import {
  SelectQueryBuilder,
  type FindManyOptions,
  type ObjectLiteral,
  type QueryBuilder,
  type QueryRunner,
} from 'typeorm';
import { Access } from '../session/access';
import { Loader } from '../session/loader';
import { atomically } from '../session/writing';
import { GraphAdopter, selectsWholeEntities } from './adopt-graph';
import { Filter } from './filter';
import { pessimisticLock, rowCount, ttlOf } from './find-plan';
import { deriveRunner, isSessionRunner, type SessionRunner } from './session-runner';

type Results<T> = { entities: T[]; raw: ObjectLiteral[] };

/** TypeORM's query builder, with its entities in the identity map and its `cache()` in the query cache. */
export class SessionQueryBuilder<T extends ObjectLiteral> extends SelectQueryBuilder<T> {
  override setFindOptions(options: FindManyOptions<T>): this {
    const { mainAlias } = this.expressionMap;
    const model = mainAlias?.hasMetadata ? this.#runner?.access.runtime.models.find(mainAlias.metadata) : undefined;
    if (!model) return super.setFindOptions(options);
    const where = new Filter(model, options.where).where as FindManyOptions<T>['where'];
    return super.setFindOptions({
      ...options,
      where,
      take: rowCount(options.take, 'take'),
      skip: rowCount(options.skip, 'skip'),
    });
  }

  protected override createLockExpression(): string {
    const lock = pessimisticLock({ mode: this.expressionMap.lockMode, onLocked: this.expressionMap.onLocked });
    return lock && this.#runner
      ? this.#runner.access.runtime.database.dialect.lockSql(lock)
      : super.createLockExpression();
  }

  protected override async executeEntitiesAndRawResults(runner: QueryRunner): Promise<Results<T>> {
    if (!isSessionRunner(runner)) return super.executeEntitiesAndRawResults(runner);
    const query = this.expressionMap;
    const { cache, callListeners } = query;
    const { runtime } = runner.access;
    const model = query.mainAlias?.hasMetadata ? runtime.models.find(query.mainAlias.metadata) : undefined;
    const whole = model?.isManaged === true && selectsWholeEntities(query);
    const sqlOptions = { ttl: this.#ttl(), forEntities: query.selects.every((select) => !select.aliasName) };
    return runner.access.run(async (session) => {
      // TypeORM runs further statements, for paging and relation ids, and they all take these options.
      const inner = deriveRunner(runner, { access: new Access(runtime, session), sqlOptions });
      const copy = this.clone() as SessionQueryBuilder<T>;
      Object.assign(copy, {
        findOptions: this.findOptions,
        relationMetadatas: this.relationMetadatas,
        eagerLoadChain: this.eagerLoadChain,
      });
      Object.assign(copy.expressionMap, { cache: false, callListeners: callListeners && !whole });
      const results = await copy.#execute(inner);
      Object.assign(copy.expressionMap, { cache, callListeners });
      if (!whole || results.raw.length === 0) return results;

      const loader = new Loader(session, query.withDeleted);
      const adopter = new GraphAdopter(loader, copy.expressionMap, results.raw);
      const fetched = this.relationMetadatas.map((relation) => relation.propertyPath);
      const entities = results.entities.flatMap(
        (fresh) => adopter.adopt(fresh, copy.expressionMap.mainAlias!, fetched) ?? [],
      );
      await Promise.all([loader.finish(), ...adopter.notified]);
      return { raw: results.raw, entities: entities as T[] };
    });
  }

  #execute(runner: QueryRunner): Promise<Results<T>> {
    return super.executeEntitiesAndRawResults(runner);
  }

  protected override async executeExistsQuery(runner: QueryRunner): Promise<boolean> {
    if (!isSessionRunner(runner)) return super.executeExistsQuery(runner);
    const outer = new SessionQueryBuilder(this.dataSource, runner)
      .fromDummy()
      .select('1', 'row_exists')
      .whereExists(this)
      .limit(1);
    return (await outer.cache(this.#ttl() ?? false).getRawMany()).length > 0;
  }

  /** Never TypeORM's own result cache, which serves old data. */
  protected override async loadRawResults(runner: QueryRunner): Promise<unknown> {
    if (!isSessionRunner(runner)) return super.loadRawResults(runner);
    const ttl = this.#ttl();
    const via = ttl === undefined ? runner : deriveRunner(runner, { sqlOptions: { ...runner.sqlOptions, ttl } });
    const [sql, parameters] = this.getQueryAndParameters();
    return (await via.query(sql, parameters, true)).records;
  }

  get #runner(): SessionRunner | undefined {
    return isSessionRunner(this.queryRunner) ? this.queryRunner : undefined;
  }

  #ttl(): number | undefined {
    const { cache, cacheDuration, lockMode } = this.expressionMap;
    return lockMode ? undefined : ttlOf(cache && cacheDuration ? cacheDuration : cache, this.dataSource);
  }
}

/** Runs a builder's statements in one transaction when it asks for one, or where an insert needs one to learn its id. */
function keepTogether(builder: QueryBuilder<ObjectLiteral>, method: string): void {
  const own = builder as unknown as Record<string, () => Promise<unknown>> & { queryRunner?: QueryRunner };
  const run = own[method];
  own[method] = function (this: typeof own & QueryBuilder<ObjectLiteral>) {
    const runner = (this as typeof own).queryRunner;
    const { useTransaction, queryType } = this.expressionMap;
    const needed = useTransaction || (queryType === 'insert' && this.dataSource.options.type === 'sqljs');
    if (!needed || !isSessionRunner(runner)) return run.call(this);
    return runner.access.run((session) => atomically(session, () => run.call(this)));
  };
}

for (const method of ['getRawMany', 'getRawAndEntities', 'getCount', 'getExists', 'getManyAndCount']) {
  keepTogether(SessionQueryBuilder.prototype, method);
}
for (const method of ['insert', 'update', 'delete', 'softDelete', 'restore'] as const) {
  const toWriter = SelectQueryBuilder.prototype[method] as (...args: unknown[]) => QueryBuilder<ObjectLiteral>;
  Object.assign(SessionQueryBuilder.prototype, {
    [method](this: SessionQueryBuilder<ObjectLiteral>, ...args: unknown[]) {
      const builder = toWriter.apply(this, args);
      keepTogether(builder, 'execute');
      return builder;
    },
  });
}
