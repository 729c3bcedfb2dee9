import { setTimeout as sleep } from 'node:timers/promises';
import type { TcpProxy } from '../test/support/proxy';

const pause = (): Promise<void> => sleep(20 + Math.random() * 60);

/** Each ends by itself. */
const FAULTS: ((proxy: TcpProxy) => unknown)[] = [
  (proxy) => proxy.cut(),
  (proxy) => void proxy.when('COMMIT', 'cut'),
  (proxy) => void proxy.when('COMMIT', 'cut-after'),
  (proxy) => void proxy.when('UPDATE', 'cut-after'),
  (proxy) => void proxy.when('SELECT', 'hold').then((link) => pause().then(() => link.release())),
  (proxy) => void proxy.when('COMMIT', 'hold').then((link) => pause().then(() => link.release())),
  // The COMMIT reaches the server well after its sender has given up.
  (proxy) =>
    void proxy.when('COMMIT', 'stall').then(async (link) => {
      link.cutClient();
      await pause();
      link.release();
    }),
  async (proxy) => {
    proxy.refuse();
    await pause();
    proxy.release();
  },
];

/** Makes about four random faults a second until it is told to stop, and returns how many it made. */
export async function makeFaults(proxy: TcpProxy, signal: AbortSignal): Promise<number> {
  for (let count = 0; ; count++) {
    await sleep(Math.random() * 500);
    if (signal.aborted) {
      proxy.disarm();
      proxy.release();
      return count;
    }
    await FAULTS[Math.floor(Math.random() * FAULTS.length)](proxy);
  }
}
