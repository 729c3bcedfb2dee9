import { setTimeout as sleep } from 'node:timers/promises';
import { createSessionFactory } from 'dormouse-orm';
import { runExample } from '../run-example';
import { queueEntities } from './entities';
import { work } from './work';

// A worker process: worker.ts <name> <milliseconds for each step> [table prefix]
runExample(async () => {
  const [name, stepMs, entityPrefix] = process.argv.slice(2);
  const url = process.env.DATABASE_URL;
  await using factory = await createSessionFactory({ type: 'mysql', url, entityPrefix, entities: queueEntities });
  await work(factory, {
    name,
    afterStep({ jobId, step }) {
      console.log(`${name}: job ${jobId}, step ${step}`);
      return sleep(Number(stepMs));
    },
  });
});
