import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Server } from '../../test/support';
import type { Seat } from './seat';

export type FaultCounts = Record<'kills' | 'freezes' | 'Redis restarts' | 'Redis hangs', number>;

/** Hurts the processes and Redis on two schedules, so that their faults also meet. Each is mended before it resolves. */
export async function makeFaults(
  seats: Seat[],
  redis: Server,
  leaseMs: number,
  signal: AbortSignal,
): Promise<FaultCounts> {
  const counts: FaultCounts = { kills: 0, freezes: 0, 'Redis restarts': 0, 'Redis hangs': 0 };
  const leases = (least: number, most: number): Promise<void> =>
    sleep(leaseMs * (least + Math.random() * (most - least)), undefined, { signal }).catch(() => {});

  const hurtProcess = async (round: number): Promise<void> => {
    const seat = seats[randomInt(seats.length)];
    if (round % 2 === 0) {
      counts.freezes++;
      seat.signal('SIGSTOP');
      await leases(0.2, 2.5);
      seat.signal('SIGCONT');
    } else {
      counts.kills++;
      await seat.kill();
      await seat.start();
    }
  };
  const hurtRedis = async (round: number): Promise<void> => {
    if (round % 3 === 1) {
      counts['Redis hangs']++;
      process.kill(redis.pid, 'SIGSTOP');
      await leases(0.2, 3);
      process.kill(redis.pid, 'SIGCONT');
    } else {
      counts['Redis restarts']++;
      await redis.kill();
      await leases(0, 2);
      await redis.restart();
    }
  };
  const repeat = async (fault: (round: number) => Promise<void>, least: number, most: number): Promise<void> => {
    for (let round = 0; ; round++) {
      await leases(least, most);
      if (signal.aborted) return;
      await fault(round);
    }
  };

  await Promise.all([repeat(hurtProcess, 1, 5), repeat(hurtRedis, 4, 12)]);
  return counts;
}
