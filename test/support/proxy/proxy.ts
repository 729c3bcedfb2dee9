import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { LOOPBACK } from '../servers/free-port';
import { Link } from './link';

/** With `cut` and `stall` the server does not get the request. With `cut-after` and `hold` it runs it. */
export type Fault = 'cut' | 'cut-after' | 'stall' | 'hold';

interface Trap {
  readonly pattern: string | RegExp;
  readonly fault: Fault;
  readonly sprung: (link: Link) => void;
}

/** A loopback TCP proxy that makes network faults. It does not read TLS or compressed MySQL connections. */
export class TcpProxy {
  readonly host = LOOPBACK;
  readonly #listener = createServer({ noDelay: true }, (client) => this.#accept(client));
  readonly #links = new Set<Link>();
  readonly #targetPort: number;
  #port = 0;
  #traps: Trap[] = [];
  #standingFault: 'cut' | 'stall' | 'hold' | undefined;

  private constructor(targetPort: number) {
    this.#targetPort = targetPort;
  }

  static async start(targetPort: number): Promise<TcpProxy> {
    const proxy = new TcpProxy(targetPort);
    await once(proxy.#listener.listen(0, LOOPBACK).unref(), 'listening');
    proxy.#port = (proxy.#listener.address() as AddressInfo).port;
    return proxy;
  }

  get port(): number {
    return this.#port;
  }

  /** How many connections still have an open end. */
  get connections(): number {
    return this.#links.size;
  }

  /** The same URL, through this proxy. */
  route(url: string): string {
    return Object.assign(new URL(url), { host: `${this.host}:${this.port}` }).href;
  }

  /** Drops the open connections. New ones are let through. */
  cut(): void {
    for (const link of this.#links) link.cut();
  }

  /** Drops the open connections, and new ones until `release`. */
  refuse(): void {
    this.#impose('cut');
  }

  /** Silences every connection, new ones too, until `release`. */
  stall(): void {
    this.#impose('stall');
  }

  /** Keeps back the replies on every connection, new ones too, until `release`. */
  hold(): void {
    this.#impose('hold');
  }

  /** Ends every fault, and delivers what was waiting. */
  release(): void {
    this.#standingFault = undefined;
    for (const link of this.#links) link.release();
  }

  /** Applies a fault, once, to the next connection that sends a matching request, and resolves with that connection. */
  when(pattern: string | RegExp, fault: Fault): Promise<Link> {
    return new Promise((sprung) => this.#traps.push({ pattern, fault, sprung }));
  }

  /** Forgets every `when` that has not happened. */
  disarm(): void {
    this.#traps = [];
  }

  async close(): Promise<void> {
    this.cut();
    await new Promise((resolve) => this.#listener.close(resolve));
  }

  #impose(fault: 'cut' | 'stall' | 'hold'): void {
    this.#standingFault = fault;
    for (const link of this.#links) link[fault]();
  }

  #accept(client: Socket): void {
    const server = connect({ host: LOOPBACK, port: this.#targetPort, noDelay: true });
    const link: Link = new Link(client, server, (text) => this.#spring(link, text));
    this.#links.add(link);
    for (const socket of [client, server]) {
      socket.unref().on('close', () => client.destroyed && server.destroyed && this.#links.delete(link));
    }
    if (this.#standingFault) link[this.#standingFault]();
  }

  #spring(link: Link, text: string): void {
    const index = this.#traps.findIndex(({ pattern }) =>
      typeof pattern === 'string' ? text.includes(pattern) : text.search(pattern) >= 0,
    );
    if (index < 0) return;
    const [{ fault, sprung }] = this.#traps.splice(index, 1);
    link[fault === 'cut-after' ? 'cutClient' : fault]();
    sprung(link);
  }
}

/** Starts a proxy in front of a loopback port. */
export function startProxy(port: number): Promise<TcpProxy> {
  return TcpProxy.start(port);
}
