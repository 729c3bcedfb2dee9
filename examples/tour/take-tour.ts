import { OptimisticLockError, type SessionFactory } from 'dormouse-orm';
import { LessThan } from 'typeorm';
import { Customer, Order, OrderLine, Product, User } from '../../entities';
import type { Narrator } from '../narrator';

export async function takeTour(factory: SessionFactory, narrator: Narrator): Promise<void> {
  await firstLevel(factory, narrator);
  await secondLevel(factory, narrator);
  await batchedFlush(factory, narrator);
  await cachedQuery(factory, narrator);
  await conflict(factory, narrator);
}

async function firstLevel(factory: SessionFactory, narrator: Narrator): Promise<void> {
  const users = factory.getRepository(User);

  await factory.withSession(async (session) => {
    narrator.step('The first read goes to the database');
    const first = found(await narrator.show('users.findById(1)', () => users.findById(1)));
    narrator.say(`${first.name} <${first.email}>`);

    narrator.step('The second is a first-level hit: one row, one object');
    const second = await narrator.show('users.findById(1)', () => users.findById(1));
    narrator.say(`the same object: ${second === first}`);

    narrator.step('Evict and clear make the session forget; the shared cache still has the row');
    session.evict(first);
    const third = await narrator.show('session.evict(user); users.findById(1)', () => users.findById(1));
    narrator.say(`the same object: ${third === first}`);
    session.clear();
    await factory.cache.evict(User, 1);
    await narrator.show('session.clear(); factory.cache.evict(User, 1); users.findById(1)', () => users.findById(1));
  });
}

async function secondLevel(factory: SessionFactory, narrator: Narrator): Promise<void> {
  narrator.step('Another session gets a second-level hit');
  const user = await narrator.show('session.get(User, 1)', () =>
    factory.withSession((session) => session.get(User, 1)),
  );
  narrator.say(found(user).name);
}

async function batchedFlush(factory: SessionFactory, narrator: Narrator): Promise<void> {
  narrator.step('Writes wait for the commit, and go in batches');
  const order = await narrator.show('an order of three lines, and the stock of three products', () =>
    factory.transaction(async (session) => {
      const customer = found(await session.get(Customer, 1));
      const products = (await session.getMany(Product, [1, 2, 3])).map(found);
      const lines = products.map((product) =>
        Object.assign(new OrderLine(), { product, quantity: 2, unitPriceCents: product.priceCents }),
      );
      for (const { product, quantity } of lines) product.stock -= quantity;

      const placed = Object.assign(new Order(), { customer, lines });
      session.persist(placed);
      return placed;
    }),
  );
  narrator.say(`order ${order.id}, with lines ${order.lines.map((line) => line.id).join(', ')}`);
}

async function cachedQuery(factory: SessionFactory, narrator: Narrator): Promise<void> {
  const products = factory.getRepository(Product);
  const showBargains = async (label: string): Promise<void> => {
    const bargains = await narrator.show(label, () =>
      products.find({ where: { priceCents: LessThan(1000) }, order: { id: 'ASC' }, cache: true }),
    );
    narrator.say(bargains.map((product) => product.name).join(', '));
  };

  narrator.step('A cached query runs once');
  await showBargains('products.find({ where: { priceCents: LessThan(1000) }, cache: true })');
  await showBargains('the same again');

  narrator.step('A write renews it, with no keys to manage');
  await narrator.show('teapot.priceCents = 900', () =>
    factory.transaction(async () => {
      found(await products.findById(1)).priceCents = 900;
    }),
  );
  await showBargains('the same query');
}

async function conflict(factory: SessionFactory, narrator: Narrator): Promise<void> {
  narrator.step('Of two sessions that change one row, the later gets a conflict');
  const [early, late] = [factory.openSession(), factory.openSession()];
  try {
    found(await early.get(Product, 1)).stock -= 1;
    found(await late.get(Product, 1)).stock -= 5;
    await narrator.show('early.flush()', () => early.flush());
    await narrator.show('late.flush()', () => late.flush());
  } catch (error) {
    if (!(error instanceof OptimisticLockError)) throw error;
    narrator.say(`OptimisticLockError: ${error.message}`);
  } finally {
    await Promise.all([early.close(), late.close()]);
  }
}

function found<T>(entity: T | null): T {
  if (entity === null) throw new Error('A row that the tour inserted is missing.');
  return entity;
}
