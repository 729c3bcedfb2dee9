import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { createScratchDatabase, describeEngines, freePort, type ScratchDatabase } from '../../support';
import { call } from '../http';
import type { Orders } from './host';

let host: ChildProcess;
let url: string;

async function order<Name extends keyof Orders>(name: Name, ...args: Parameters<Orders[Name]>): Promise<any> {
  host.send([name, ...args]);
  const [{ result, error }] = await once(host, 'message');
  if (error) throw Object.assign(new Error(), error);
  return result;
}

const post = (path: string, body?: object) => call(url + path, 'POST', body);
const read = async (path: string) => (await call(url + path)).body;
const newNote = async (text: string) => `/notes/${(await post('/notes', { text })).body.id}`;

beforeAll(() => {
  host = fork(resolve(__dirname, 'host.ts'), {
    execArgv: ['--import', 'tsx'],
    env: { ...process.env, TSX_TSCONFIG_PATH: resolve(__dirname, '../../tsconfig.json') },
  });
});

afterAll(() => void host.kill());

describeEngines('a Nest application that was written for TypeORM', (engine) => {
  let database: ScratchDatabase | undefined;

  beforeAll(async () => {
    if (engine.url) database = await createScratchDatabase(engine.url);
    url = await order('start', 'forRoot', database ? { type: engine.name, url: database.url } : { type: 'sqljs' });
  }, 60_000);

  afterAll(async () => {
    await order('stop');
    await database?.drop();
  });

  it('reads from the cache through all that Nest injects, with a new object for each call', async () => {
    const note = await newNote('Tea');
    await order('takeSql');

    expect(await read(note)).toEqual({ texts: ['Tea'], objects: 5 });
    expect(await order('takeSql')).toEqual([expect.stringMatching(/^SELECT/)]);
  });

  it('runs a subscriber that registers itself', async () => {
    expect((await read(await newNote('  Tea  '))).texts).toEqual(['Tea']);
  });

  it.each(['transaction', 'runner', 'decorator'])('commits and rolls back a write by %s', async (way) => {
    const note = await newNote('Tea');
    await read(note);

    await post(`${note}/by-${way}?fail=1`, { text: 'Wine' });
    expect((await read(note)).texts).toEqual(['Tea']);

    expect((await post(`${note}/by-${way}`, { text: 'Treacle' })).status).toBe(201);
    expect((await read(note)).texts).toEqual(['Treacle']);
  });
});

describe('forRootAsync, with a session for each request and a second data source', () => {
  beforeAll(async () => {
    url = await order('start', 'forRootAsync', { type: 'sqljs', sessionPerRequest: true });
  });

  afterAll(() => order('stop'));

  it('gives one object for a row within a request, and the next request sees what was written', async () => {
    const note = await newNote('Tea');
    expect(await read(note)).toEqual({ texts: ['Tea'], objects: 1 });

    await post(`${note}/by-decorator`, { text: 'Treacle' });

    expect(await read(note)).toEqual({ texts: ['Treacle'], objects: 1 });
  });

  it('fails a request that leaves a persist unflushed', async () => {
    expect(await post('/notes/unflushed')).toMatchObject({ status: 500, body: { code: 'UNFLUSHED_CHANGES' } });
  });

  it('gives the named data source its own entities, settings and transactions', async () => {
    await post('/boxes');
    await post('/boxes?fail=1');

    expect(await read('/boxes')).toEqual({ count: 1, regions: ['Box'] });
  });

  it('names the data source that a @Transactional method lacks', async () => {
    expect((await post('/notes/elsewhere')).body.message).toMatch(/NotesController.elsewhere\(\).*"missing"/);
  });
});

describe('starting and stopping', () => {
  const retrying = { retryAttempts: 3, retryDelay: 1 };

  it('closes the factory and its connections with the application', async () => {
    await order('start', 'forRoot', { type: 'sqljs' });

    expect(await order('stop')).toEqual({ connected: false, refusal: 'FACTORY_CLOSED' });
  });

  it('tries again while the server is down', async () => {
    const down = { type: 'mysql', host: '127.0.0.1', port: await freePort(), database: 'none', ...retrying };

    await expect(order('start', 'forRootAsync', down)).rejects.toMatchObject({
      code: 'CONNECTION_FAILED',
      attempts: 3,
    });
  });

  it.each([
    [{ dormouse: { cache: { maxbytes: 1 } } }, { code: 'INVALID_SETTINGS', attempts: 1 }],
    [{ sessionPerRequest: 'yes' }, { code: 'INVALID_SETTINGS', attempts: 0 }],
    [{ manualInitialization: true }, { code: 'UNSUPPORTED', attempts: 0 }],
  ])('refuses %j at once', async (options, refusal) => {
    await expect(order('start', 'forRootAsync', { type: 'sqljs', ...retrying, ...options })).rejects.toMatchObject(
      refusal,
    );
  });
});

it('leaves nothing running that would keep the process alive', async () => {
  host.disconnect();

  expect(await once(host, 'exit')).toEqual([0, null]);
});
