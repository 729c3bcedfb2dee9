import { OptimisticLockError, type Session, type TransactionOptions } from 'dormouse-orm';
import { QueryFailedError } from 'typeorm';
import { describeEngines } from '../support';
import {
  Author,
  author,
  code,
  Counter,
  counter,
  fail,
  failure,
  gate,
  Item,
  Log,
  log,
  make,
  Money,
  Post,
  Presence,
  titles,
  World,
} from './world';

describeEngines('a transaction', (engine) => {
  const world = new World(engine);
  const transaction = <T>(work: (session: Session) => T | Promise<T>, options?: TransactionOptions) =>
    world.factory.transaction(work, options);
  const saveLog = (text: string) => world.factory.getRepository(Log).save(log(text));

  it('commits what was pending before it too, and returns the result of its work', async () => {
    await using session = world.factory.openSession();
    (await counter(session)).count = 1;

    expect(await session.transaction(() => 'done')).toBe('done');
    expect(await world.counts()).toEqual([1, 0, 0]);
  });

  it('takes no connection while it only hits the cache, even for a savepoint', async () => {
    await world.factory.getRepository(Counter).findById(1);
    const createQueryRunner = jest.spyOn(world.factory.dataSource, 'createQueryRunner');
    world.sql.clear();

    await transaction(async (session) => {
      await counter(session);
      await transaction(counter);
      await failure(transaction(fail));
    });

    expect([world.sql.all, createQueryRunner.mock.calls]).toEqual([[], []]);
    createQueryRunner.mockRestore();
  });

  it('takes back ids and versions on rollback, and leaves the session empty and usable', async () => {
    const [{ id }] = await world.seed(make(Item, {}));
    await using session = world.factory.openSession();
    const [a, item] = [log('a'), (await session.get(Item, id))!];
    await session.begin();
    session.persist(a);
    item.rating = 1;
    await session.flush();
    expect([a.id, item.version]).toEqual([expect.any(Number), 2]);

    await session.rollback();

    expect([a.id, item.version, session.contains(a), session.contains(item)]).toEqual([undefined, 1, false, false]);
    await session.transaction(() => session.persist(log('b')));
    expect(await world.logs()).toEqual(['b']);
    await session.transaction(() => session.persist(a));
    expect(await world.logs()).toEqual(['b', 'a']);
  });

  it('nests with begin(), and refuses a commit() that has none', async () => {
    await using session = world.factory.openSession();
    await session.begin();
    session.persist(log('outer'));
    await session.begin();
    session.persist(log('inner'));
    await session.getRepository(Counter).update(1, { count: 1 });
    const first = await counter(session);
    await session.rollback();
    expect(first.count).toBe(0);
    await session.commit();

    expect(await world.logs()).toEqual(['outer']);
    await expect(session.commit()).rejects.toEqual(code('NO_TRANSACTION'));
    await expect(session.transaction(() => session.commit())).rejects.toEqual(code('TRANSACTION_ACTIVE'));
    await expect(session.transaction(() => session.begin())).rejects.toEqual(code('TRANSACTION_ACTIVE'));
    await expect(world.factory.withSession((other) => other.begin())).rejects.toEqual(code('TRANSACTION_ACTIVE'));
  });

  it("is not undone by another caller's rollback", async () => {
    const texts = Array.from({ length: 12 }, (_, at) => `${at % 2 ? 'kept' : 'undone'} ${at}`);

    await Promise.allSettled(
      texts.flatMap((text) => [
        transaction(async () => {
          await saveLog(text);
          if (text.startsWith('undone')) fail();
        }),
        world.factory.getRepository(Counter).increment({ id: 1 }, 'count', 1),
      ]),
    );

    expect((await world.logs()).sort()).toEqual(texts.filter((text) => text.startsWith('kept')).sort());
    expect(await world.counts()).toEqual([12, 0, 0]);
  });

  it.each(['READ UNCOMMITTED', 'READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'] as const)(
    'at %s reads past both caches, unless that is READ COMMITTED',
    async (isolation) => {
      await world.factory.getRepository(Counter).findById(2);
      await using session = world.factory.openSession();
      const first = await counter(session);
      world.sql.clear();

      await session.transaction(
        async () => {
          expect(await session.getMany(Counter, [1, 2])).toContain(first);
          first.count++;
        },
        { isolation },
      );

      expect(world.sql.selects).toHaveLength(isolation === 'READ COMMITTED' ? 0 : 1);
      expect(await world.counts()).toEqual([1, 0, 0]);
    },
  );

  describe('inside a transaction', () => {
    it('is a savepoint, after whose rollback earlier entities are as they were', async () => {
      const inner = log('inner');
      await transaction(async (session) => {
        const [first, second] = [await counter(session, 1), await counter(session, 2)];
        first.note = 'outer';
        await failure(
          transaction(async () => {
            first.count = 9;
            session.remove(second);
            session.persist([inner, make(Counter, { id: 4 })]);
            await session.flush();
            await counter(session, 4);
            fail();
          }),
        );
        expect([first, session.contains(second)]).toEqual([{ id: 1, count: 0, note: 'outer' }, true]);
        expect([inner.id, session.contains(inner)]).toEqual([undefined, false]);
        first.count++;
      });

      expect(await world.factory.getRepository(Counter).findByIds([1, 2, 4])).toEqual([
        { id: 1, count: 1, note: 'outer' },
        { id: 2, count: 0, note: '' },
      ]);
      expect(await world.logs()).toEqual([]);
    });

    it('can be rolled back when it sends the first statement', async () => {
      await transaction(async () => {
        await transaction(() => failure(transaction(() => saveLog('inner').then(fail))));
        await saveLog('outer');
      });

      expect(await world.logs()).toEqual(['outer']);
    });

    it('takes turns with its siblings, so that one rollback spares the others', async () => {
      const steps: string[] = [];
      const sibling = (name: string) =>
        transaction(async () => {
          steps.push(`begin ${name}`);
          await saveLog(name);
          steps.push(`end ${name}`);
          if (name === 'b') fail();
        });

      await transaction(() => Promise.allSettled([sibling('a'), sibling('b'), saveLog('plain'), sibling('c')]));

      expect(steps).toEqual(['begin a', 'end a', 'begin b', 'end b', 'begin c', 'end c']);
      expect((await world.logs()).sort()).toEqual(['a', 'c', 'plain']);
    });

    it('spares what a sibling did before it began', async () => {
      await transaction(async (session) => {
        const first = await counter(session);
        const failing = failure(transaction(() => saveLog('inner').then(fail)));
        first.count = 1;
        session.persist(log('beside'));
        await failing;
      });

      expect([await world.counts(), await world.logs()]).toEqual([[1, 0, 0], ['beside']]);
    });

    it('spares what a neighbour loads, persists, removes, saves or defers while it is open', async () => {
      const [begun, done] = [gate(), gate()];
      const afterCommit = jest.fn();
      await transaction(async (session) => {
        const failing = failure(
          transaction(async () => {
            begun.open();
            await done.opened;
            await saveLog('inner').then(fail);
          }),
        );
        await begun.opened;
        const [first, second, third] = (await session.getMany(Counter, [1, 2, 3])) as Counter[];
        session.persist(log('beside'));
        session.remove(third);
        session.afterCommit(afterCommit);
        const saving = session.getRepository(Counter).save(Object.assign(second, { count: 2 }));
        done.open();
        await Promise.all([failing, saving]);
        first.count = 1;
      });

      expect([await world.counts(), await world.logs()]).toEqual([[1, 2], ['beside']]);
      expect(afterCommit).toHaveBeenCalledTimes(1);
    });

    it('leaves nothing that was rolled back in the entities that it loaded', async () => {
      const { ada } = await world.seedBlog();
      await transaction(async (session) => {
        let found!: Author;
        await failure(
          transaction(async () => {
            await session.getRepository(Author).update(ada.id, { karma: 9 });
            await session.getRepository(Post).save(make(Post, { title: 'Inner', author: ada }));
            found = (await session.get(Author, ada.id, { relations: { posts: true } }))!;
            found.name = 'Inner';
            fail();
          }),
        );
        world.sql.clear();
        expect([found.name, found.karma, titles(found.posts)]).toEqual(['Ada', 0, ['One', 'Two']]);
      });

      expect(world.writes).toEqual([]);
    });

    it('cannot have an isolation or a timeout of its own', () =>
      transaction(async () => {
        await expect(transaction(fail, { isolation: 'SERIALIZABLE' })).rejects.toEqual(code('TRANSACTION_ACTIVE'));
        await expect(transaction(fail, { timeoutMs: 5 })).rejects.toEqual(code('TRANSACTION_ACTIVE'));
      }));
  });

  describe('that its work outlives', () => {
    const outliving = async (end: () => unknown, late: (session: Session) => unknown) => {
      const ended = gate();
      let result!: Promise<unknown>;
      await failure(
        transaction(async (session) => {
          await saveLog('in time');
          result = failure(ended.opened.then(() => late(session)));
          end();
        }),
      );
      ended.open();
      return result;
    };

    it.each<[string, (session: Session) => unknown]>([
      ['read', () => world.factory.getRepository(Counter).findById(1)],
      ['save', () => saveLog('late')],
      ['persist', (session) => session.persist(log('late'))],
      ['raw write', (session) => session.query('DELETE FROM log')],
    ])('refuses a late %s', async (_, late) => {
      expect(await outliving(() => undefined, late)).toEqual(code('TRANSACTION_ENDED'));
      expect(await world.logs()).toEqual(['in time']);
    });

    it('lets it begin another after a commit, but not after a rollback', async () => {
      expect(await outliving(fail, () => transaction(() => saveLog('half')))).toEqual(code('TRANSACTION_ENDED'));
      await outliving(fail, () => world.factory.withSession(() => saveLog('own session')));
      await outliving(
        () => undefined,
        () => transaction(() => saveLog('next')),
      );

      expect(await world.logs()).toEqual(['own session', 'in time', 'next']);
    });

    it("never runs it in the session's next transaction", () =>
      world.factory.withSession(async () => {
        const next = gate();
        const { late } = await transaction(() => ({ late: failure(next.opened.then(() => saveLog('late'))) }));

        await transaction(async () => {
          await saveLog('next');
          next.open();
          expect(await late).toEqual(code('TRANSACTION_ENDED'));
        });

        expect(await world.logs()).toEqual(['next']);
      }));

    it('is rolled back when its session closes first', async () => {
      const session = world.factory.openSession();

      const result = session.transaction(async () => {
        await saveLog('a');
        session.beforeCommit(1, () => undefined);
        await session.close();
      });

      await expect(result).rejects.toEqual(code('TRANSACTION_ENDED'));
      expect(await world.logs()).toEqual([]);
    });

    it('keeps its ids when its session closes during COMMIT', async () => {
      const session = world.factory.openSession();
      const added = log('a');
      let closing: Promise<void> | undefined;
      world.listen({ beforeTransactionCommit: () => void (closing = session.close()) });

      await session.transaction(() => session.persist(added));
      await closing;

      expect(await world.stored('SELECT id FROM log')).toEqual([added.id]);
      expect(world.sql.all).not.toContain('ROLLBACK');
    });

    it('is rolled back at timeoutMs, and names the place where it began', async () => {
      const resumed = gate();
      let late: Promise<unknown> | undefined;

      const error = await failure(
        transaction(
          async () => {
            late = failure(resumed.opened.then(() => transaction(() => saveLog('late'))));
            await saveLog('a');
            await late;
          },
          { timeoutMs: 60 },
        ),
      );
      resumed.open();

      expect(error).toMatchObject({ code: 'TRANSACTION_TIMEOUT', message: expect.stringContaining(__filename) });
      expect([await late, await world.logs()]).toEqual([code('TRANSACTION_ENDED'), []]);
    });
  });

  describe('with hooks', () => {
    it('runs beforeCommit last, once for each key, in key order, and afterCommit after the commit', async () => {
      const seen: unknown[] = [];
      await transaction((session) => {
        session.afterCommit(async () => seen.push(await world.factory.getRepository(Log).count()));
        for (const key of ['b', 10, 'a', 2, 'b', 10]) session.beforeCommit(key, () => session.persist(log(`${key}`)));
        session.persist(log('work'));
      });

      expect([await world.logs(), seen]).toEqual([['work', '2', '10', 'a', 'b'], [5]]);
    });

    it('runs the beforeCommit that a listener adds during the last flush, or during a lone save', async () => {
      const bump = async (session: Session) => (await counter(session)).count++;
      world.listen({ listenTo: () => Log, afterInsert: () => world.factory.currentSession()!.beforeCommit(1, bump) });

      await world.seed(log('a'), log('b'));
      await saveLog('c');

      expect(await world.counts()).toEqual([2, 0, 0]);
    });

    it('drops the hooks of what was rolled back, and rolls back when beforeCommit throws', async () => {
      const hook = jest.fn();
      const addHooks = (session: Session) => [session.beforeCommit('b', hook), session.afterCommit(hook)];

      await transaction(() => failure(transaction((session) => addHooks(session) && fail())));
      const refused = transaction(async (session) => {
        await saveLog('a');
        addHooks(session);
        session.beforeCommit('a', fail);
      });

      await expect(refused).rejects.toThrow('Changed my mind');
      expect([hook.mock.calls, await world.logs()]).toEqual([[], []]);
      await world.factory.withSession((session) => expect(() => addHooks(session)).toThrow(code('NO_TRANSACTION')));
    });

    it('logs a failed afterCommit, and runs the next', async () => {
      const logged = jest.spyOn(world.sql, 'log');
      await transaction((session) => {
        session.afterCommit(fail);
        session.afterCommit(() => saveLog('next'));
      });

      expect(logged).toHaveBeenCalledWith('warn', expect.stringContaining('Changed my mind'));
      expect(await world.logs()).toEqual(['next']);
      logged.mockRestore();
    });
  });

  describe('loses no update', () => {
    const seedItems = async (count: number) =>
      (await world.seed(...Array.from({ length: count }, () => make(Item, {})))).map(({ id }) => id);
    const rate = (id: number, rating: number) =>
      world.elsewhere(async (other) => ((await other.get(Item, id))!.rating = rating));
    const add = (id: number, amount: number) =>
      world.elsewhere(async (other) => ((await counter(other, id)).count += amount));

    it.each<[string, number, (session: Session, items: Item[]) => unknown]>([
      ['an edit to another column', 1, (_, [item]) => (item.cost = new Money(1))],
      ['a delete', 1, (session, items) => session.remove(items)],
      ['one row of a batch', 3, (_, items) => items.forEach((item) => (item.cost = new Money(item.id)))],
    ])('to %s with an old version, read from the cache', async (_, count, change) => {
      const ids = await seedItems(count);
      const stale = ids.at(-1)!;
      await world.factory.getRepository(Item).findByIds(ids);
      await using session = world.factory.openSession();
      change(session, (await session.getMany(Item, ids)) as Item[]);
      expect(world.sql.selects).toHaveLength(1);
      session.persist(log('a'));
      await rate(stale, 2);
      const { conflicts } = world.factory.statistics();

      const error = await failure(session.flush());

      expect(error).toBeInstanceOf(OptimisticLockError);
      expect(error.message).toContain(`Item#${stale} was changed by someone else`);
      expect([await world.stored('SELECT cost FROM item'), await world.logs()]).toEqual([Array(count).fill(0), []]);
      expect(world.factory.statistics().conflicts).toBe(conflicts + 1);
    });

    it.each([2, 3])('to a detached object with an old version, which sets 2 to %d', async (rating) => {
      const [id] = await seedItems(1);
      const items = world.factory.getRepository(Item);
      const detached = Object.assign((await items.findById(id))!, { rating });
      await rate(id, 2);

      await expect(items.save(detached)).rejects.toThrow(OptimisticLockError);
      await expect(transaction((session) => session.merge(detached))).rejects.toThrow(OptimisticLockError);
      await expect(items.remove(detached)).rejects.toThrow(OptimisticLockError);
      expect(await world.stored('SELECT version FROM item')).toEqual([2]);
    });

    it("when the session's own bulk write raises the version past another's", async () => {
      const [id] = await seedItems(1);
      await using session = world.factory.openSession();
      const items = session.getRepository(Item);
      const item = (await items.findById(id))!;
      await items.update(id, { weight: 1 });
      await items.save(Object.assign(item, { rating: 1 }));
      await rate(id, 2);
      await items.update(id, { weight: 2 });

      item.rating++;

      await expect(items.save(item)).rejects.toThrow(OptimisticLockError);
    });

    it('without a version, by checking the changed columns and no others', async () => {
      await using session = world.factory.openSession();
      const first = await counter(session);
      await add(1, 1);
      first.note = 'fine';
      await session.flush();

      first.count++;

      await expect(session.flush()).rejects.toMatchObject({
        code: 'OPTIMISTIC_LOCK',
        entityName: 'Counter',
        id: 1,
        column: 'count',
      });
      expect(await counter(session)).toEqual({ id: 1, count: 1, note: 'fine' });
    });

    it('but for @LastWriteWins, and a save without a version outside a transaction', async () => {
      await world.seed(make(Presence, { id: 1, status: 'away' }));
      await using session = world.factory.openSession();
      const [presence, first] = [(await session.get(Presence, 1))!, await counter(session)];
      await world.factory.getRepository(Presence).update(1, { status: 'busy' });
      await add(1, 5);

      await session.transaction(() => (presence.status = 'here'));
      await session.getRepository(Counter).save(Object.assign(first, { count: 1 }));

      expect([await world.stored('SELECT status FROM presence'), await world.counts()]).toEqual([['here'], [1, 0, 0]]);
    });

    it.each([0, 2])('to a row that has been deleted, with %d retries', async (retries) => {
      await using session = world.factory.openSession();
      const [from, to] = [await counter(session, 1), await counter(session, 2)];
      await world.factory.getRepository(Counter).delete(1);

      const transfer = session.transaction(() => [from.count--, to.count++], { retries });

      await expect(transfer).rejects.toThrow('Counter#1 was deleted by someone else');
      expect(await world.counts()).toEqual([0, 0]);
    });

    it('with retries, among concurrent writers', async () => {
      const increment = () => transaction(async (session) => (await counter(session)).count++, { retries: 50 });

      await Promise.all(Array.from({ length: 8 }, increment));

      expect(await world.counts()).toEqual([8, 0, 0]);
    });

    it('with a retry, which reads again what was loaded before it', async () => {
      await using session = world.factory.openSession();
      const first = await counter(session);
      const added = log('a');
      await add(1, 5);
      const work = jest.fn(() => [first.count++, session.persist(added)]);

      await session.transaction(work, { retries: 1 });

      expect([await world.counts(), await world.logs()]).toEqual([[6, 0, 0], ['a']]);
      expect(work).toHaveBeenCalledTimes(2);
    });

    it('that is saved beside a transaction which is retried', async () => {
      await using session = world.factory.openSession();
      const [first, second] = [await counter(session, 1), await counter(session, 2)];
      await add(1, 5);

      await Promise.all([
        session.transaction(() => first.count++, { retries: 1 }),
        session.getRepository(Counter).save(Object.assign(second, { count: 2 })),
      ]);

      expect(await world.counts()).toEqual([6, 2, 0]);
    });

    it('and retries only conflicts, only so often, after longer and longer waits', async () => {
      const random = jest.spyOn(Math, 'random').mockReturnValue(0.99);
      const conflicting = jest.fn(() => Promise.reject(new OptimisticLockError('Counter', 1)));
      const duplicate = jest.fn((session: Session) => session.persist([author('Ada'), author('Ada')]));
      const startedAt = performance.now();

      const error = await failure(transaction(conflicting, { retries: 4 }));

      random.mockRestore();
      expect(performance.now() - startedAt).toBeGreaterThan(50);
      expect(error).toBeInstanceOf(OptimisticLockError);
      await expect(transaction(duplicate, { retries: 4 })).rejects.toThrow(QueryFailedError);
      expect([conflicting.mock.calls.length, duplicate.mock.calls.length]).toEqual([5, 1]);
    });

    it('by not retrying an edit from before the transaction', async () => {
      await using session = world.factory.openSession();
      (await counter(session)).count++;
      await add(1, 5);

      await expect(session.transaction(() => undefined, { retries: 2 })).rejects.toThrow(OptimisticLockError);
    });

    it('with a lock, which shows the latest row and needs a transaction', async () => {
      const lock = { mode: 'pessimistic_write' } as const;
      await add(1, 30);
      await using session = world.factory.openSession();
      await counter(session);
      await add(1, 1);

      await session.transaction(async () => (await session.get(Counter, 1, { lock }))!.count++);

      expect(await world.counts()).toEqual([32, 0, 0]);
      await expect(session.get(Counter, 1, { lock })).rejects.toThrow('An open transaction is required');
    });
  });
});
