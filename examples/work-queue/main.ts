import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { createSessionFactory, type SessionFactory } from 'dormouse-orm';
import { runExample } from '../run-example';
import { Job, queueEntities, Result } from './entities';

const JOBS = 4;
const STEPS = 3;
const STEP_MS = 300;

runExample(async () => {
  const url = process.env.DATABASE_URL;
  if (!url) {
    console.error('Worker processes need a server to share. Set DATABASE_URL to MySQL 8 or MariaDB 10.6, or later.');
    process.exitCode = 1;
    return;
  }
  // The example works in tables of its own, and drops them again.
  const entityPrefix = `queue_${randomBytes(3).toString('hex')}_`;
  await using factory = await createSessionFactory({
    type: 'mysql',
    url,
    entityPrefix,
    entities: queueEntities,
    synchronize: true,
  });
  try {
    await factory.getRepository(Job).save(Array.from({ length: JOBS }, () => ({ steps: STEPS })));
    await runWorkers(entityPrefix);
    console.table(await factory.getRepository(Result).find({ order: { jobId: 'ASC' } }), ['jobId', 'sum', 'worker']);
  } finally {
    await dropTables(factory);
  }
});

async function runWorkers(entityPrefix: string): Promise<void> {
  const workers = ['hatter', 'hare', 'alice'].map((name) => {
    const args = ['--import', 'tsx', join(__dirname, 'worker.ts'), name, String(STEP_MS), entityPrefix];
    const worker = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
    worker.stdout.pipe(process.stdout);
    return worker;
  });
  workers[0].stdout.once('data', () => {
    workers[0].kill('SIGKILL');
    console.log('hatter is killed, and another worker will go on from its checkpoint');
  });
  await Promise.all(workers.map((worker) => once(worker, 'close')));
}

async function dropTables({ dataSource }: SessionFactory): Promise<void> {
  for (const entity of queueEntities) {
    await dataSource.query(`DROP TABLE ${dataSource.driver.escape(dataSource.getMetadata(entity).tableName)}`);
  }
}
