import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import type { DataSourceOptions } from 'typeorm';
import { shopEntities } from '../../entities';
import { type Shop, startShop } from '../../examples/shop/start-shop';
import { createScratchDatabase, describeEngines, type ScratchDatabase, SqlLog } from '../support';
import { call, until } from './http';

const listening = { host: '127.0.0.1', port: 0, token: 'a-token-for-the-tests-only' };

describeEngines('the shop', (engine) => {
  const sql = new SqlLog();
  let database: ScratchDatabase | undefined;
  let options: DataSourceOptions;
  let shop: Shop;
  let serial = 0;
  const ask = (method: string, path: string, body?: unknown) => call(shop.url + path, method, body);
  const status = async (method: string, path: string, body?: unknown) => (await ask(method, path, body)).status;
  const stockOf = async (id: number) => (await ask('GET', `/products/${id}`)).body.stock;
  const newProduct = async (stock: number): Promise<number> =>
    (await ask('POST', '/products', { sku: `S${++serial}`, name: 'Tart', priceCents: 150, stock })).body.id;
  const order = (...lines: [number, number][]) =>
    ask('POST', '/orders', { customerId: 1, lines: lines.map(([productId, quantity]) => ({ productId, quantity })) });

  beforeAll(async () => {
    if (engine.url) database = await createScratchDatabase(engine.url);
    const target = database ? { type: engine.name, url: database.url } : { type: 'sqljs' };
    options = { ...target, entities: shopEntities, logging: true, logger: sql } as DataSourceOptions;
    shop = await startShop(options, listening);
  });

  afterAll(async () => {
    await shop?.close();
    await database?.drop();
  });

  it.each([
    ['users', { name: 'Hatter', email: 'hatter@example.com' }],
    ['customers', { name: 'Hare', city: null }],
    ['products', { sku: 'HAT', name: 'Hat', priceCents: 1006 }],
  ])('creates, lists, updates and deletes %s', async (kind, input) => {
    const created = await ask('POST', `/${kind}`, input);
    const path = `/${kind}/${created.body.id}`;
    expect(created).toMatchObject({ status: 201, body: input });
    expect((await ask('GET', path)).body).toEqual(created.body);
    expect((await ask('GET', `/${kind}`)).body.items).toContainEqual(created.body);

    expect(await status('PUT', path, { ...input, name: 'Mad' })).toBe(200);
    expect((await ask('PATCH', path, { name: 'Madder' })).body).toMatchObject({ ...input, name: 'Madder' });
    expect((await ask('GET', `/${kind}`)).body.items.at(-1).name).toBe('Madder');

    expect(await status('DELETE', path)).toBe(204);
    expect([await status('GET', path), await status('PATCH', path, {}), await status('DELETE', path)]).toEqual([
      404, 404, 404,
    ]);
  });

  it('serves products from memory, also those that nobody has asked for', async () => {
    await ask('GET', '/products');
    sql.clear();

    expect((await ask('GET', '/products?page=2&size=2')).body).toMatchObject({ items: [{ sku: 'TRE' }], total: 3 });
    expect((await ask('GET', '/products/2')).body.name).toBe('Teacup');
    expect(await status('GET', '/products/999')).toBe(404);
    expect(sql.all).toEqual([]);
  });

  it.each<[string, string, unknown?]>([
    ['GET', '/users/one'],
    ['GET', '/users/%zz'],
    ['GET', '/users?size=1000'],
    ['POST', '/users'],
    ['POST', '/users', '{"name":'],
    ['POST', '/users', { name: 'Cat' }],
    ['POST', '/users', { name: 'C'.repeat(101), email: 'cat@example.com' }],
    ['PATCH', '/users/1', { id: 2 }],
    ['PATCH', '/users/1', { name: null }],
    ['PATCH', '/products/1', { stock: 2 ** 31 }],
    ['POST', '/orders', { customerId: 1, lines: [] }],
    ['POST', '/orders', { customerId: 1, lines: [{ productId: 1, quantity: -1 }] }],
  ])('answers 400 to bad input %#: %s %s', async (...[method, path, body]) => {
    expect(await ask(method, path, body)).toEqual({ status: 400, body: { error: expect.any(String) } });
  });

  it('answers 409 to a duplicate, an old version, and the deletion of what an order needs', async () => {
    const id = await newProduct(5);
    await order([id, 1]);

    expect(await status('POST', '/users', { name: 'Alice', email: 'alice@example.com' })).toBe(409);
    expect(await status('POST', '/customers', { name: 'Twin', userId: 1 })).toBe(409);
    expect(await status('PATCH', `/products/${id}`, { stock: 9, version: 1 })).toBe(409);
    expect(await status('PATCH', `/products/${id}`, { stock: 9, version: 2 })).toBe(200);
    expect(await status('DELETE', `/products/${id}`)).toBe(409);
    expect(await status('DELETE', '/customers/1')).toBe(409);
  });

  it('makes a customer a guest when its user is deleted', async () => {
    const user = (await ask('POST', '/users', { name: 'Bill', email: 'bill@example.com' })).body;
    const { id } = (await ask('POST', '/customers', { name: 'Bill', userId: user.id })).body;
    expect((await ask('GET', `/customers/${id}`)).body.user).toEqual(user);

    await ask('DELETE', `/users/${user.id}`);

    expect((await ask('GET', `/customers/${id}`)).body.user).toBeNull();
    expect(await status('PATCH', `/customers/${id}`, { userId: user.id })).toBe(404);
  });

  it('places an order whole or not at all', async () => {
    const [tarts, cakes] = [await newProduct(5), await newProduct(1)];

    expect((await order([tarts, 2], [cakes, 1], [cakes, 1])).status).toBe(409);
    expect((await order([tarts, 2], [9999, 1])).status).toBe(404);
    const placed = await order([tarts, 2], [cakes, 1]);

    expect(placed).toMatchObject({ status: 201, body: { lines: [{ unitPriceCents: 150 }, { quantity: 1 }] } });
    expect((await ask('GET', `/orders/${placed.body.id}`)).body).toEqual(placed.body);
    expect([await stockOf(tarts), await stockOf(cakes)]).toEqual([3, 0]);
  });

  it('sells exactly the stock to buyers who come at once', async () => {
    const id = await newProduct(7);

    const answers = await Promise.all(Array.from({ length: 12 }, () => order([id, 1])));

    expect(answers.map((answer) => answer.status).sort()).toEqual([...Array(7).fill(201), ...Array(5).fill(409)]);
    expect(await stockOf(id)).toBe(0);
  });

  if (engine.url) {
    it('keeps its data when it starts again', async () => {
      const id = await newProduct(42);
      await shop.close();

      shop = await startShop(options, listening);

      expect(await stockOf(id)).toBe(42);
    });
  }
});

it('`npm run shop` listens on loopback, guards the inspector, and stops on a signal', async () => {
  const child = spawn(process.execPath, ['--import', 'tsx', 'examples/shop/main.ts'], {
    cwd: resolve(__dirname, '../..'),
    env: { ...process.env, DATABASE_URL: '', HOST: '', PORT: '0', INSPECTOR_TOKEN: '' },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exit = once(child, 'exit');
  let printed = '';
  child.stdout.on('data', (chunk) => (printed += chunk));
  try {
    await until(() => /Inspector.*\n/.test(printed) || child.exitCode !== null);
    const link = new URL(/Inspector: +(\S+)/.exec(printed)![1]);

    expect(link.hostname).toBe('127.0.0.1');
    expect((await call(`${link.origin}/products/1`)).body.name).toBe('Teapot');
    const headers = { authorization: `Bearer ${link.hash.replace('#token=', '')}` };
    expect((await fetch(link, { headers })).status).toBe(200);
    expect((await call(link.href)).status).toBe(401);
  } finally {
    child.kill('SIGTERM');
  }
  expect(await exit).toEqual([0, null]);
});
