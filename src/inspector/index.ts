import type { IncomingMessage, ServerResponse } from 'node:http';
import type { SessionFactory } from '../factory/session-factory';
import { DormouseError } from '../support/errors';

export interface InspectorOptions {
  token?: string;
  authorize?(request: IncomingMessage): boolean | Promise<boolean>;
}

export interface Inspector {
  (request: IncomingMessage, response: ServerResponse, next?: (error?: unknown) => void): void;
  close(): void;
}

export function createInspector(_factory: SessionFactory, options: InspectorOptions): Inspector {
  if (!options?.token && !options?.authorize) {
    throw new DormouseError('INVALID_SETTINGS', 'The inspector needs a token or an authorize function.');
  }
  const handle = (_request: IncomingMessage, response: ServerResponse): void => void response.writeHead(501).end();
  return Object.assign(handle, { close: () => undefined });
}
