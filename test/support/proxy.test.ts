import { setTimeout as sleep } from 'node:timers/promises';
import { type Connection, createConnection } from 'mysql2/promise';
import { startProxy, type TcpProxy } from './proxy';
import { createScratchDatabase, type ScratchDatabase, withConnection } from './scratch-database';
import { readPlan } from './test-plan';

// The proxy reaches loopback ports only.
const [serverUrl] = Object.values(readPlan().urls).filter((url) => new URL(url).hostname === '127.0.0.1');
const INSERT = 'INSERT INTO note VALUES (?)';
const isPending = (work: Promise<unknown>) => Promise.race([work.then(() => false), sleep(100, true)]);

(serverUrl ? describe : describe.skip)('the proxy', () => {
  let database: ScratchDatabase;
  let proxy: TcpProxy;
  let client: Connection;

  const notes = () =>
    withConnection(database.url, async (direct) => (await direct.query<any[]>('SELECT id FROM note'))[0].length);
  const untilNotes = async (count: number) => {
    for (let tries = 0; tries < 200 && (await notes()) !== count; tries++) await sleep(20);
    expect(await notes()).toBe(count);
  };

  beforeEach(async () => {
    database = await createScratchDatabase(serverUrl);
    proxy = await startProxy(database.options.port);
    client = (await createConnection(proxy.route(database.url))).on('error', () => {});
    await client.query('CREATE TABLE note (id INT)');
  });

  afterEach(async () => {
    client.destroy();
    await proxy.close();
    await database.drop();
  });

  it('refuses old and new connections until it is released', async () => {
    proxy.refuse();
    await expect(client.query('SELECT 1')).rejects.toThrow();
    await expect(createConnection(proxy.route(database.url))).rejects.toThrow();

    proxy.release();
    await withConnection(proxy.route(database.url), (again) => again.query('SELECT 1'));
  });

  it('stalls silently, and delivers late', async () => {
    proxy.stall();
    const insert = client.query(INSERT, [1]);
    expect(await isPending(insert)).toBe(true);
    expect(await notes()).toBe(0);

    proxy.release();
    await insert;
    expect(await notes()).toBe(1);
  });

  it('holds the reply to a statement that was prepared earlier', async () => {
    await client.execute(INSERT, [1]);
    const held = proxy.when(/^INSERT INTO note/, 'hold');
    const insert = client.execute(INSERT, [2]);

    await untilNotes(2);
    expect(await isPending(insert)).toBe(true);
    (await held).release();
    await insert;
  });

  it('cuts before the server sees a statement', async () => {
    void proxy.when('INSERT', 'cut');
    await expect(client.query(INSERT, [1])).rejects.toThrow();
    expect(await notes()).toBe(0);
  });

  it('cuts after a statement is executed, not after it is prepared', async () => {
    void proxy.when('INSERT', 'cut-after');
    await expect(client.execute(INSERT, [1])).rejects.toThrow();
    await untilNotes(1);
  });

  it('lets a statement arrive after its client has gone', async () => {
    const stalled = proxy.when('INSERT', 'stall');
    const insert = client.query(INSERT, [1]);
    (await stalled).cutClient();
    await expect(insert).rejects.toThrow();
    expect(await notes()).toBe(0);

    proxy.release();
    await untilNotes(1);
  });
});
