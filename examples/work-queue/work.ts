import { setTimeout as sleep } from 'node:timers/promises';
import type { Session, SessionFactory } from 'dormouse-orm';
import { Checkpoint, Job, Result } from './entities';

const POLL_MS = 50;

export interface Worker {
  readonly name: string;
  /** Called once a step's checkpoint is committed. */
  afterStep(checkpoint: Checkpoint): Promise<unknown> | void;
}

/** Takes jobs until all are done. One that another worker holds may come back, so it waits for those too. */
export async function work(factory: SessionFactory, worker: Worker): Promise<void> {
  for (;;) {
    // READ COMMITTED takes no gap locks, and its reads see the checkpoint of a worker that died a moment ago.
    const worked = await factory.transaction((session) => takeJob(session, worker), { isolation: 'READ COMMITTED' });
    if (worked) continue;
    if (!(await factory.getRepository(Job).existsBy({ done: false }))) return;
    await sleep(POLL_MS);
  }
}

/** The row lock is the claim. It ends with the worker's connection, so there is no lease to renew or to expire. */
async function takeJob(session: Session, worker: Worker): Promise<boolean> {
  const job = await session.getRepository(Job).findOne({
    where: { done: false },
    order: { id: 'ASC' },
    lock: { mode: 'pessimistic_write', onLocked: 'skip_locked' },
  });
  if (!job) return false;

  let { step, sum } = (await session.get(Checkpoint, job.id)) ?? { step: 0, sum: 0 };
  while (step < job.steps) {
    step++;
    sum += step * step;
    const checkpoint = { jobId: job.id, step, sum };
    // On a connection of its own, so it is committed while the job's transaction stays open.
    await session.transaction((own) => own.getRepository(Checkpoint).save(checkpoint), { independent: true });
    await worker.afterStep(checkpoint);
  }

  // Both are written with the commit that gives the lock back, so a job is finished once.
  job.done = true;
  session.persist(Object.assign(new Result(), { jobId: job.id, sum, worker: worker.name }));
  return true;
}
