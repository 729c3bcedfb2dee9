import { setTimeout as sleep } from 'node:timers/promises';
import { countLeaks, openDatabase, startMariaDb, startProxy, type TestDatabase } from '../test/support';
import { entities, openAccounts } from './bank';
import { checkCaches, Checker, countLostUpdates } from './checker';
import { makeFaults } from './faults';
import { FLAT_HEAP_MIB, liveHeapMiB } from './heap';
import { Worker } from './worker';

const WORKERS = 64;

/** Soaks a throwaway MariaDB, prints the report, and says whether every promise was kept. */
export async function soak(seconds: number): Promise<boolean> {
  const server = await startMariaDb();
  const proxy = await startProxy(server.port);
  let db: TestDatabase | undefined;
  try {
    const options = { port: proxy.port, poolSize: 20, logging: false, logger: undefined };
    db = await openDatabase('mariadb', { server, entities, options });
    const { factory, outside } = db;
    await openAccounts(factory);

    const checker = new Checker();
    const stop = new AbortController();
    const working = Promise.all(Array.from({ length: WORKERS }, () => new Worker(factory, checker).run(stop.signal)));
    const faulting = makeFaults(proxy, stop.signal);
    await sleep(seconds * 250);
    const warmHeap = liveHeapMiB();
    await sleep(seconds * 750);
    const growth = liveHeapMiB() - warmHeap;
    stop.abort();
    const [faults] = await Promise.all([faulting, working]);

    const leaks = await countLeaks(db);
    await checkCaches(factory, outside, checker);
    const { tally } = checker;
    const lost = await countLostUpdates(outside, tally);
    const { hits, misses } = factory.statistics().entities;
    const report = {
      'seconds, workers': `${seconds}, ${WORKERS}`,
      reads: `${tally.reads} (${((100 * hits) / (hits + misses)).toFixed(1)}% of rows from the cache)`,
      transfers: `${tally.transfers} (${tally.unknown} more of unknown outcome, ${tally.rollbacks} rolled back)`,
      faults: `${faults} (${tally.failures} calls failed)`,
      'stale reads': tally.staleReads,
      'dirty reads': tally.dirtyReads,
      'lost updates': lost,
      'leaked connections': leaks,
      'unexpected errors': tally.surprises,
      'heap growth': `${growth.toFixed(1)} MiB, from ${warmHeap.toFixed(1)} MiB after the first quarter`,
    };
    for (const [name, value] of Object.entries(report)) console.log(`${name.padEnd(20)}${value}`);
    for (const finding of checker.findings) console.error(finding);
    const broken = tally.staleReads + tally.dirtyReads + tally.surprises + lost + leaks;
    return broken === 0 && growth < FLAT_HEAP_MIB && tally.transfers > 0;
  } finally {
    await db?.close();
    await proxy.close();
    await server.close();
  }
}
