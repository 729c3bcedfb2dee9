import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';

const SCRIPT = `
while read -r line; do pid=$line; done
if [ -n "$pid" ]; then kill -9 "$pid"; sleep 1; fi
rm -rf "$1"`;

export interface Watchdog {
  /** Names the process to end, or none once it has ended and its pid may be reused. */
  watch(pid: number | undefined): void;
  cleanUp(): Promise<void>;
}

/**
 * Ends a server and removes its folder when this process goes. It waits for its input to close, so unlike a signal
 * handler it also works in a jest worker and after `kill -9`.
 */
export function startWatchdog(folder: string): Watchdog {
  const shell = spawn('sh', ['-c', SCRIPT, 'watchdog', folder], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  const exited = once(shell, 'exit');
  shell.unref();
  (shell.stdin as Socket).unref();
  return {
    watch: (pid) => void shell.stdin.write(`${pid ?? ''}\n`),
    async cleanUp() {
      shell.ref();
      shell.stdin.end();
      await exited;
    },
  };
}
