import type { Socket } from 'node:net';

/** One direction of a connection. While it is shut, bytes wait, and so does the news that the sender has gone. */
export class Valve {
  readonly #target: Socket;
  #waiting: Buffer[] | undefined;
  #ended = false;

  constructor(target: Socket) {
    this.#target = target;
  }

  get isHolding(): boolean {
    return Boolean(this.#waiting?.length);
  }

  write(bytes: Buffer): void {
    if (this.#waiting) this.#waiting.push(bytes);
    else if (this.#target.writable) this.#target.write(bytes);
  }

  end(): void {
    this.#ended = true;
    if (!this.#waiting) this.#target.end();
  }

  shut(): void {
    this.#waiting ??= [];
  }

  open(): void {
    const waiting = this.#waiting ?? [];
    this.#waiting = undefined;
    for (const bytes of waiting) this.write(bytes);
    if (this.#ended) this.end();
  }
}
