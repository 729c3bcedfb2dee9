import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { mkdtemp, statfs } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, LOOPBACK } from './free-port';
import type { Program } from './program';
import { startWatchdog, type Watchdog } from './watchdog';

const START_TIMEOUT_MS = 60_000;
const STOP_TIMEOUT_MS = 15_000;

export interface Recipe {
  readonly program: Program;
  /** What the server logs once it listens. An answer on the port would not prove that it is ours. */
  readonly ready: RegExp;
  prepare(folder: string): Promise<void>;
  args(folder: string, port: number): string[];
  url(port: number): string;
}

/** A throwaway server on a loopback port. It never keeps this process alive, and never outlives it. */
export class Server {
  readonly host = LOOPBACK;
  readonly #recipe: Recipe;
  readonly #folder: string;
  readonly #watchdog: Watchdog;
  #port = 0;
  #child: ChildProcess | undefined;

  private constructor(recipe: Recipe, folder: string) {
    this.#recipe = recipe;
    this.#folder = folder;
    this.#watchdog = startWatchdog(folder);
  }

  static async start(recipe: Recipe): Promise<Server> {
    const server = new Server(recipe, await mkdtemp(join(await scratchSpace(), 'dormouse-')));
    try {
      await recipe.prepare(server.#folder);
      await server.#launchOnFreePort();
      return server;
    } catch (error) {
      await server.close();
      throw error;
    }
  }

  get port(): number {
    return this.#port;
  }

  get url(): string {
    return this.#recipe.url(this.#port);
  }

  get folder(): string {
    return this.#folder;
  }

  get pid(): number {
    if (this.#child?.pid === undefined) throw new Error('The server is not running.');
    return this.#child.pid;
  }

  /** A clean shutdown. The data stays, for `restart`. */
  stop(): Promise<void> {
    return this.#end('SIGTERM');
  }

  /** A crash. The data stays, for `restart`. */
  kill(): Promise<void> {
    return this.#end('SIGKILL');
  }

  /** Stops the server if it runs, and starts it on the same port and data. */
  async restart(): Promise<void> {
    await this.stop();
    await this.#launch();
  }

  /** Ends the server and removes its data. */
  async close(): Promise<void> {
    await this.kill();
    await this.#watchdog.cleanUp();
  }

  async #launchOnFreePort(): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      this.#port = await freePort();
      try {
        return await this.#launch();
      } catch (error) {
        // Another run can take the port between the look and the start.
        if (attempt === 5 || !/already in use/i.test(String(error))) throw error;
      }
    }
  }

  async #launch(): Promise<void> {
    const { program, ready } = this.#recipe;
    const logFile = join(this.#folder, 'server.log');
    const log = openSync(logFile, 'w');
    const child = spawn(program.path, this.#recipe.args(this.#folder, this.#port), {
      cwd: this.#folder,
      env: { ...process.env, ...program.env },
      stdio: ['ignore', log, log],
      // MariaDB ignores Ctrl-C, and MySQL would race the watchdog.
      detached: true,
    });
    closeSync(log);
    await once(child, 'spawn');
    this.#child = child;
    this.#watchdog.watch(child.pid);
    child.unref();
    child.once('exit', () => {
      this.#child = undefined;
      this.#watchdog.watch(undefined);
    });

    const deadline = performance.now() + START_TIMEOUT_MS;
    while (this.#child && performance.now() < deadline) {
      if (ready.test(readFileSync(logFile, 'utf8'))) return;
      await sleep(15);
    }
    await this.kill();
    const complaints = readFileSync(logFile, 'utf8').replaceAll(/^.*\[Note\].*\n/gm, '');
    throw new Error(`${program.path} did not start:\n${complaints.slice(-3000)}`);
  }

  async #end(signal: NodeJS.Signals): Promise<void> {
    const child = this.#child;
    if (!child) return;
    const exited = once(child, 'exit');
    const patience = setTimeout(() => child.kill('SIGKILL'), STOP_TIMEOUT_MS);
    child.ref();
    child.kill(signal);
    // A test may have paused it with SIGSTOP.
    child.kill('SIGCONT');
    await exited;
    clearTimeout(patience);
  }
}

/** Memory where there is plenty of it: every test creates tables, and DDL syncs whatever the settings say. */
async function scratchSpace(): Promise<string> {
  const memory = await statfs('/dev/shm').catch(() => undefined);
  return memory && memory.bavail * memory.bsize > 4 * 2 ** 30 ? '/dev/shm' : tmpdir();
}
