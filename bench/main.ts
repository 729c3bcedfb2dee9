// npm run bench [-- --quick] [-- job …]     A full run also draws docs/performance.svg.
import { writeFile } from 'node:fs/promises';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { hasSakila } from '../test/support/sakila';
import { createScratchDatabase, withConnection } from '../test/support/scratch-database';
import { startMariaDb, startRedis } from '../test/support/servers';
import { drawChart } from './harness/chart';
import { runSakila } from './sakila/run';
import { runTableJobs } from './table/run';

async function main(): Promise<void> {
  const { values, positionals: jobs } = parseArgs({ options: { quick: { type: 'boolean' } }, allowPositionals: true });
  const wanted = (job: string) => jobs.length === 0 || jobs.includes(job);
  // Drizzle reads a DATETIME as UTC, and the others as local time.
  process.env.TZ = 'UTC';
  const mariadb = await startMariaDb({
    args: ['--innodb-buffer-pool-size=512M', '--innodb-log-file-size=256M', '--max-connections=300'],
  });
  const redis = await startRedis();
  try {
    const version = await withConnection(mariadb.url, async (connection) =>
      JSON.stringify((await connection.query('SELECT VERSION()'))[0]),
    );
    console.log(
      `${cpus().length} × ${cpus()[0].model}, Node ${process.version}, MariaDB ${/\d+\.\d+\.\d+/.exec(version)}`,
    );
    const servers = { mysql: (await createScratchDatabase(mariadb.url)).url, redis: redis.url };
    const panels = jobs.join() === 'sakila' ? [] : await runTableJobs(servers, values.quick ? 3 : 15, wanted);
    if (wanted('sakila') && hasSakila()) panels.push(await runSakila(servers, values.quick ? 1 : 5));
    else if (wanted('sakila')) console.log('\nSakila was skipped. Set SAKILA_DIR to the folder of its two SQL files.');
    if (jobs.length === 0 && !values.quick && hasSakila())
      await writeFile(join(__dirname, '../docs/performance.svg'), drawChart(panels));
  } finally {
    await Promise.all([mariadb.close(), redis.close()]);
  }
}

main().catch((error) => {
  console.error(error);
  process.exitCode = 1;
});
