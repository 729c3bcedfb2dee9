import { request as send } from 'node:http';

export interface Answer {
  readonly status: number;
  readonly body: any;
}

/** A string body goes as it is. With `signal`, the caller can hang up. */
export function call(url: string, method = 'GET', body?: unknown, signal?: AbortSignal): Promise<Answer> {
  const headers = body === undefined ? {} : { 'content-type': 'application/json' };
  return new Promise((resolve, reject) => {
    const request = send(url, { method, headers, signal, agent: false }, async (response) => {
      const text = Buffer.concat(await response.toArray()).toString();
      const isJson = response.headers['content-type']?.includes('json');
      resolve({ status: response.statusCode!, body: isJson ? JSON.parse(text) : text });
    });
    request.on('error', reject).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
}

export interface Signal<T> extends Promise<T> {
  resolve(value: T): void;
}

export function signal<T = void>(): Signal<T> {
  let resolve!: (value: T) => void;
  const promise = new Promise<T>((done) => (resolve = done));
  return Object.assign(promise, { resolve });
}

export async function until(condition: () => boolean): Promise<void> {
  const deadline = Date.now() + 20_000;
  while (!condition()) {
    if (Date.now() > deadline) throw new Error(`Never came true: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
}
