import type { Socket } from 'node:net';
import { RequestReader } from './request-reader';
import { Valve } from './valve';

/** One client's connection through the proxy. */
export class Link {
  readonly #client: Socket;
  readonly #server: Socket;
  readonly #requests: Valve;
  readonly #replies: Valve;

  /** `beforeRequest` may change the link's state, which then applies to that request. */
  constructor(client: Socket, server: Socket, beforeRequest: (text: string) => void) {
    this.#client = client;
    this.#server = server;
    this.#requests = new Valve(server);
    this.#replies = new Valve(client);

    const reader = new RequestReader();
    client.on('data', (bytes: Buffer) => {
      for (const request of reader.fromClient(bytes)) {
        beforeRequest(request.text);
        this.#requests.write(request.bytes);
      }
    });
    server.on('data', (bytes: Buffer) => {
      reader.fromServer(bytes);
      this.#replies.write(bytes);
    });
    // An error is followed by 'close', which passes it on.
    client.on('error', () => {}).on('close', () => this.#requests.end());
    server.on('error', () => {}).on('close', () => this.#replies.end());
  }

  /** The server has answered, and the answer is being kept back. */
  get isHoldingReply(): boolean {
    return this.#replies.isHolding;
  }

  /** Drops both ends, with whatever was waiting. */
  cut(): void {
    this.#client.destroy();
    this.#server.destroy();
  }

  /** Drops the client only. What it has sent still reaches the server, at `release` if the link is stalled. */
  cutClient(): void {
    this.#client.destroy();
  }

  /** Passes nothing either way, and tells neither end. */
  stall(): void {
    this.#requests.shut();
    this.#replies.shut();
  }

  /** Passes requests, and keeps the replies back. */
  hold(): void {
    this.#replies.shut();
  }

  /** Delivers what was waiting, and passes everything again. */
  release(): void {
    this.#requests.open();
    this.#replies.open();
  }
}
