import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** What warm caches, compiled code and open connections may add. A leak of 16 bytes a read is more in a full run. */
export const FLAT_HEAP_MIB = 8;

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc') as () => void;

export function liveHeapMiB(): number {
  collect();
  return process.memoryUsage().heapUsed / 2 ** 20;
}
