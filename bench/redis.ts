// npm run bench:redis [-- --quick]     What cache.redis costs a hit and a commit, with 2, 4 and 8 processes.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { createSessionFactory, type SessionFactory } from 'dormouse-orm';
import { Redis } from 'ioredis';
import { EntitySchema } from 'typeorm';
import { createScratchDatabase } from '../test/support/scratch-database';
import { startMariaDb, startRedis } from '../test/support/servers';
import { printTable, verdict, withSpread } from './harness/report';
import { figureOf, type Figure } from './harness/rounds';

const HIT_TARGET = 1.2;
const ROUND_TRIPS_TARGET = 3;
/** On loopback a round trip costs less than the CPU work around it, so one group reaches Redis through a delay. */
const GROUPS: readonly Group[] = [{ size: 2 }, { size: 4 }, { size: 8 }, { size: 2, far: true }];
const DELAY_MS = 1;
const ROWS = 1000;
const HITS = 50_000;
const COMMITS = 200;

const Counter = new EntitySchema<{ id: number; value: number }>({
  name: 'Counter',
  tableName: 'counter',
  columns: { id: { type: 'int', primary: true }, value: { type: 'int' } },
});

interface Group {
  readonly size: number;
  readonly far?: boolean;
}

interface Urls {
  readonly database: string;
  readonly redis: string;
  readonly farRedis: string;
}

/** Each group of processes has a prefix of its own, so all groups can stand ready at once and take turns. */
function open(urls: Urls, group?: Group): Promise<SessionFactory> {
  const redis = group && { url: group.far ? urls.farRedis : urls.redis, prefix: `bench${GROUPS.indexOf(group)}` };
  return createSessionFactory(
    { type: 'mariadb', url: urls.database, entities: [Counter] },
    { cache: { redis, entities: { Counter: true } } },
  );
}

/** The other processes hold leases and acknowledge marks, and do nothing else. */
async function servePeer(urls: Urls, number: number): Promise<void> {
  process.on('disconnect', () => process.exit());
  await Promise.all(GROUPS.filter((group) => number <= group.size).map((group) => open(urls, group)));
  process.send!('ready');
}

/** Passes bytes to a loopback port and back, each way after a delay. */
async function serveDelay(port: number): Promise<void> {
  process.on('disconnect', () => process.exit());
  const pass = (from: Socket, to: Socket): void => {
    from.on('data', (bytes) => setTimeout(() => to.write(bytes), DELAY_MS));
    from.on('error', () => {}).on('close', () => to.destroy());
  };
  const listener = createServer({ noDelay: true }, (client) => {
    const server = connect({ host: '127.0.0.1', port, noDelay: true });
    pass(client, server);
    pass(server, client);
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  process.send!((listener.address() as AddressInfo).port);
}

/** Microseconds for a hit, on average. */
async function timeHits(factory: SessionFactory): Promise<number> {
  const counters = factory.getRepository(Counter);
  for (let attempt = 0; attempt < 10; attempt++) {
    // Hits never yield to the event loop, so the leases get their turn here.
    await sleep(5);
    await counters.findByIds(Array.from({ length: ROWS }, (_, id) => id));
    const { misses } = factory.statistics().entities;
    const start = performance.now();
    for (let count = 0; count < HITS; count++) await counters.findById(count % ROWS);
    const elapsed = performance.now() - start;
    if (factory.statistics().entities.misses === misses) return (elapsed * 1000) / HITS;
  }
  throw new Error('The rows do not stay cached.');
}

/** The median of calls made one after another, in microseconds. */
async function timeEach(call: (count: number) => Promise<unknown>): Promise<number> {
  const times: number[] = [];
  for (let count = 0; count < COMMITS; count++) {
    const start = performance.now();
    await call(count);
    times.push((performance.now() - start) * 1000);
  }
  return figureOf(times).median;
}

let value = 0;

function timeCommits(factory: SessionFactory): Promise<number> {
  const counters = factory.getRepository(Counter);
  return timeEach((count) => factory.transaction(() => counters.update(ROWS + count, { value: ++value })));
}

/** Each round starts with another job, so that a slow spell of the machine hits them all. */
async function inTurns(jobs: (() => Promise<number>)[], rounds: number): Promise<Figure[]> {
  const warmUps = Math.ceil(rounds / 3);
  const samples = jobs.map((): number[] => []);
  for (let round = 0; round < warmUps + rounds; round++) {
    for (let turn = 0; turn < jobs.length; turn++) {
      const at = (round + turn) % jobs.length;
      const sample = await jobs[at]();
      if (round >= warmUps) samples[at].push(sample);
    }
  }
  return samples.map(figureOf);
}

async function measure(urls: Urls, rounds: number, stops: (() => unknown)[]): Promise<void> {
  const alone = await open(urls);
  stops.push(() => alone.close());
  await alone.dataSource.synchronize();
  await alone.getRepository(Counter).insert(Array.from({ length: ROWS + COMMITS }, (_, id) => ({ id, value: 0 })));
  const peers: ChildProcess[] = [];
  stops.push(() => peers.forEach((peer) => peer.kill()));
  for (let number = 2; number <= Math.max(...GROUPS.map(({ size }) => size)); number++) {
    peers.push(fork(__filename, ['--peer', JSON.stringify([urls, number])]));
  }
  await Promise.all(peers.map((peer) => once(peer, 'message', { signal: AbortSignal.timeout(120_000) })));
  const grouped = await Promise.all(GROUPS.map((group) => open(urls, group)));
  const clients = [new Redis(urls.redis), new Redis(urls.farRedis)];
  stops.push(
    () => clients.forEach((client) => client.disconnect()),
    ...grouped.map((factory) => () => factory.close()),
  );

  const factories = [alone, ...grouped];
  const hits = await inTurns(
    factories.map((factory) => () => timeHits(factory)),
    rounds,
  );
  const [ping, farPing, ...commits] = await inTurns(
    [
      ...clients.map((client) => () => timeEach(() => client.ping())),
      ...factories.map((factory) => () => timeCommits(factory)),
    ],
    rounds,
  );
  for (const [at, factory] of grouped.entries()) {
    const { members, unannounced } = factory.statistics().redis!;
    if (members !== GROUPS[at].size || unannounced) throw new Error(`The group of ${GROUPS[at].size} fell apart.`);
  }

  console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.version}, MariaDB and Redis on loopback`);
  console.log(`Medians of ${rounds} rounds. A Redis round trip (PING through ioredis): ${withSpread(ping)} µs.`);
  console.log(`Through the delay: ${withSpread(farPing)} µs.`);
  printTable('findById from memory, and a transaction that updates one row', [
    ['Processes', 'Hit, µs', 'Against no Redis', 'Commit, µs', 'Redis round trips slower'],
    ['1, no Redis', withSpread(hits[0]), '', withSpread(commits[0]), ''],
    ...GROUPS.map(({ size, far }, at) => {
      const trips = (commits[at + 1].median - commits[0].median) / (far ? farPing : ping).median;
      return [
        far ? `${size}, Redis delayed` : String(size),
        withSpread(hits[at + 1]),
        verdict(hits[at + 1].median / hits[0].median, HIT_TARGET, 'at most'),
        withSpread(commits[at + 1]),
        size === 2 ? verdict(trips, ROUND_TRIPS_TARGET, 'at most') : `${trips.toFixed(1)}×`,
      ];
    }),
  ]);
}

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: { quick: { type: 'boolean' }, peer: { type: 'string' }, delay: { type: 'string' } },
  });
  if (values.peer) return servePeer(...(JSON.parse(values.peer) as [Urls, number]));
  if (values.delay) return serveDelay(Number(values.delay));
  const [server, redis] = await Promise.all([startMariaDb(), startRedis()]);
  const stops: (() => unknown)[] = [() => server.close(), () => redis.close()];
  try {
    const { url } = await createScratchDatabase(server.url);
    const delay = fork(__filename, ['--delay', String(redis.port)]);
    stops.push(() => delay.kill());
    const [port] = await once(delay, 'message', { signal: AbortSignal.timeout(120_000) });
    await measure(
      { database: url, redis: redis.url, farRedis: `redis://127.0.0.1:${port}` },
      values.quick ? 3 : 24,
      stops,
    );
  } finally {
    for (const stop of stops.reverse()) await stop();
  }
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
