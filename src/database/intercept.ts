import type { Driver, QueryRunner } from 'typeorm';
import { EVERYTHING } from '../cache/change';
import type { Link } from './dialect';
import type { Effect } from './sql/effect';
import type { Watch } from './watch';

export interface Observer {
  effectOf(sql: string, parameters: unknown): Effect;
  watch(link: Link): Watch;
  warn(message: string): void;
}

const observers = new WeakMap<Driver, Observer>();
const watches = new WeakMap<QueryRunner, Watch>();
const patched = new WeakSet<object>();

export function isObserved(driver: Driver): boolean {
  return observers.has(driver);
}

/**
 * Shows the observer every statement of the driver's runners. Subscribers would miss streams and cannot hold marks
 * around a statement, and runners may be older than the factory, so this wraps the runners' class, once. Runners of
 * other drivers pass straight through. Returns the function that ends it.
 */
export function observe(driver: Driver, observer: Observer): () => void {
  const prototype = Object.getPrototypeOf(driver.createQueryRunner('master')) as QueryRunner;
  if (!patched.has(prototype)) wrap(prototype);
  patched.add(prototype);
  observers.set(driver, observer);
  return () => observers.delete(driver);
}

export function watchOf(runner: QueryRunner, link: Link, observer: Observer): Watch {
  let watch = watches.get(runner);
  if (!watch) watches.set(runner, (watch = observer.watch(link)));
  return watch;
}

function wrap(prototype: QueryRunner): void {
  const { query, stream, release } = prototype;

  prototype.query = async function (this: QueryRunner, sql: string, parameters?: unknown[], structured?: boolean) {
    const send = (): Promise<unknown> => Reflect.apply(query, this, [sql, parameters, structured]);
    const observer = observers.get(this.dataSource.driver);
    if (!observer || this.isReleased) return send();
    const watch = await watchFromNow(this, observer);
    return watch.run(observer.effectOf(sql, parameters), send);
  } as QueryRunner['query'];

  prototype.stream = async function (this: QueryRunner, ...args) {
    const observer = observers.get(this.dataSource.driver);
    const effect = observer?.effectOf(args[0], args[1]);
    if (!observer || !effect || effect.kind === 'read' || this.isReleased) return stream.apply(this, args);
    const watch = await watchFromNow(this, observer);
    return new Promise((resolve, reject) => {
      const send = async (): Promise<void> => {
        resolve(await stream.apply(this, args));
        // The connection answers this only after the streamed statement.
        await watch.ask('DO 0');
      };
      watch.run(effect, send).catch(reject);
    });
  };

  prototype.release = async function (this: QueryRunner) {
    const watch = watches.get(this);
    if (watch && !this.isReleased && (watch.inTransaction || watch.spoiled)) await clean(this, watch);
    return release.call(this);
  };
}

async function watchFromNow(runner: QueryRunner, observer: Observer): Promise<Watch> {
  const link = (await runner.connect()) as Link;
  const known = watches.has(runner);
  const watch = watchOf(runner, link, observer);
  if (!known && (runner as unknown as { transactionDepth: number }).transactionDepth > 0) {
    // The transaction is older than the factory, so what it has written is unknown.
    watch.inTransaction = true;
    watch.mark([EVERYTHING]);
  }
  return watch;
}

/** TypeORM would hand an open transaction, with its snapshot and its uncommitted rows, to the next caller. */
async function clean(runner: QueryRunner, watch: Watch): Promise<void> {
  if (watch.inTransaction) {
    observers
      .get(runner.dataSource.driver)
      ?.warn('A query runner was released inside a transaction. The transaction was rolled back.');
    await runner.query('ROLLBACK').catch(() => undefined);
  }
  if (watch.inTransaction || watch.spoiled) watch.discard();
}
