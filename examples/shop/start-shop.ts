import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { sessionPerRequest } from 'dormouse-orm/express';
import { createInspector } from 'dormouse-orm/inspector';
import express from 'express';
import type { DataSourceOptions } from 'typeorm';
import { openDatabase } from './repositories/open-database';
import { createRepositories } from './repositories/repositories';
import { shopRoutes } from './routes/shop-routes';
import { createServices } from './services/services';

export interface Shop {
  readonly url: string;
  close(): Promise<void>;
}

/** Puts the layers together: routes call services, and services call repositories. */
export async function startShop(
  options: DataSourceOptions,
  { host, port, token }: { host: string; port: number; token: string },
): Promise<Shop> {
  const factory = await openDatabase(options);
  const server = createServer();
  let inspector: ReturnType<typeof createInspector> | undefined;
  const close = async (): Promise<void> => {
    inspector?.close();
    await new Promise((closed) => server.close(closed));
    await factory.close();
  };

  try {
    inspector = createInspector(factory, { token });
    const app = express()
      .disable('x-powered-by')
      .use('/inspector', inspector)
      .use(sessionPerRequest(factory))
      .use(shopRoutes(createServices(factory, createRepositories(factory))));
    await once(server.on('request', app).listen(port, host), 'listening');
  } catch (error) {
    await close();
    throw error;
  }
  const address = server.address() as AddressInfo;
  return { url: `http://${host.includes(':') ? `[${host}]` : host}:${address.port}`, close };
}
