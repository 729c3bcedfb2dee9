import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import type { Orders } from './member';

const ANSWER_TIMEOUT_MS = 120_000;

/** A place for one process, which is filled again after each kill. */
export class Seat {
  readonly #orders: Orders;
  #child!: ChildProcess;
  #exited!: Promise<unknown[]>;

  constructor(orders: Orders) {
    this.#orders = orders;
  }

  async start(): Promise<void> {
    this.#child = fork(join(__dirname, 'member.ts'), [JSON.stringify(this.#orders)]);
    this.#exited = once(this.#child, 'exit');
    await this.#answer();
  }

  signal(signal: NodeJS.Signals): void {
    this.#child?.kill(signal);
  }

  async kill(): Promise<void> {
    this.signal('SIGKILL');
    const [status] = await this.#exited;
    if (status !== null) throw this.#crashed(status);
  }

  async stopWorking(): Promise<void> {
    this.#child.send('stop', () => {});
    await this.#answer();
  }

  async checkAndExit(): Promise<void> {
    this.#child.send('check', () => {});
    const [status] = await this.#exited;
    if (status !== 0) throw this.#crashed(status);
  }

  #answer(): Promise<unknown> {
    return Promise.race([
      once(this.#child, 'message', { signal: AbortSignal.timeout(ANSWER_TIMEOUT_MS) }),
      this.#exited.then(([status]) => Promise.reject(this.#crashed(status))),
    ]);
  }

  #crashed(status: unknown): Error {
    return new Error(`Process ${this.#orders.seat} ended by itself, with status ${status}.`);
  }
}
