// npm run bench:binlog [-- --quick] [-- --mysql]     How soon another program's write shows in a cached read.
import { cpus } from 'node:os';
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { createSessionFactory } from 'dormouse-orm';
import { createConnection } from 'mysql2/promise';
import { EntitySchema } from 'typeorm';
import { createScratchDatabase } from '../test/support/scratch-database';
import { startMariaDb, startMySql } from '../test/support/servers';

const TARGET_MS = 10;
const GIVE_UP_MS = 5000;
/** A row is written again only after all the others, by which time it is cached again. */
const ROWS = 100;

const Counter = new EntitySchema<{ id: number; value: number }>({
  name: 'Counter',
  tableName: 'counter',
  columns: { id: { type: 'int', primary: true }, value: { type: 'int' } },
});

/** For each write, the time from sending it and from its reply to the first read that shows it. */
async function measure(url: string, writes: number): Promise<Record<'sent' | 'committed', number[]>> {
  await using factory = await createSessionFactory(
    { type: 'mysql', url, entities: [Counter], synchronize: true },
    { cache: { binlog: true, entities: { Counter: true } } },
  );
  const counters = factory.getRepository(Counter);
  const outside = await createConnection(url);
  const times = { sent: [] as number[], committed: [] as number[] };
  try {
    await outside.query('INSERT INTO counter (id, value) VALUES ?', [Array.from({ length: ROWS }, (_, id) => [id, 0])]);
    for (let value = 1; value <= writes; value++) {
      const id = value % ROWS;
      // A row that is not cached would show the write with no help from the log.
      while ((await counters.findById(id)) && !factory.cache.contains(Counter, id)) await sleep(1);

      const sent = performance.now();
      await outside.query('UPDATE counter SET value = ? WHERE id = ?', [value, id]);
      const committed = performance.now();
      while ((await counters.findById(id))?.value !== value) {
        if (performance.now() - committed > GIVE_UP_MS) throw new Error(`Write ${value} never showed.`);
        await turn();
      }
      const shown = performance.now();
      times.sent.push(shown - sent);
      times.committed.push(shown - committed);
    }
  } finally {
    await outside.end();
  }
  return times;
}

function percentile(times: readonly number[], share: number): number {
  return times.toSorted((a, b) => a - b)[Math.ceil(times.length * share) - 1];
}

async function main(): Promise<void> {
  const { values } = parseArgs({ options: { quick: { type: 'boolean' }, mysql: { type: 'boolean' } } });
  const writes = values.quick ? 1000 : 20_000;
  const server = await (values.mysql ? startMySql : startMariaDb)({ args: ['--log-bin=log', '--binlog-format=ROW'] });
  try {
    const times = await measure((await createScratchDatabase(server.url)).url, writes);
    const name = values.mysql ? 'MySQL' : 'MariaDB';
    console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.version}, ${name} on loopback`);
    console.log(`${writes} outside writes to cached rows, until findById shows them:`);
    for (const [from, each] of Object.entries({ "the commit's reply": times.committed, 'sending it': times.sent })) {
      const [p50, p99, max] = [0.5, 0.99, 1].map((share) => percentile(each, share).toFixed(2));
      console.log(`  from ${from.padEnd(18)}  p50 ${p50} ms  p99 ${p99} ms  max ${max} ms`);
    }
    const met = percentile(times.committed, 0.99) <= TARGET_MS;
    console.log(`Target, ${TARGET_MS} ms at p99 from the commit's reply: ${met ? 'met' : 'MISSED'}`);
  } finally {
    await server.close();
  }
}

main().catch((error) => {
  console.error(error);
  process.exitCode = 1;
});
