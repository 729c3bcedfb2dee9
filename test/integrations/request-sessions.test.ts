import { AsyncResource } from 'node:async_hooks';
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { Session, SessionFactory } from 'dormouse-orm';
import { sessionPerRequest as forExpress, type RequestSessionOptions } from 'dormouse-orm/express';
import { sessionPerRequest as forFastify } from 'dormouse-orm/fastify';
import express from 'express';
import fastify from 'fastify';
import { Customer, shopEntities, User } from '../../entities';
import { describeEngines, type TestDatabase } from '../support';
import { call, signal, until } from './http';

type Handler = (response: ServerResponse) => Promise<object>;
type Serve = (
  factory: SessionFactory,
  handler: Handler,
  options?: RequestSessionOptions<unknown>,
) => Promise<{ url: string; close(): Promise<unknown> }>;

const frameworks: Record<string, Serve> = {
  async Express(factory, handler, options) {
    const app = express().use(forExpress(factory, options), express.json());
    app.all('/', async (_request, response) => void response.json(await handler(response)));
    const server = createServer(app).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const url = `http://127.0.0.1:${(server.address() as { port: number }).port}`;
    return { url, close: () => once(server.close(), 'close') };
  },
  async Fastify(factory, handler, options) {
    const app = fastify();
    await app.register(forFastify(factory, options));
    app.all('/', (_request, reply) => handler(reply.raw));
    return { url: await app.listen({ port: 0, host: '127.0.0.1' }), close: () => app.close() };
  },
};

function isClosed(session: Session): boolean {
  try {
    return session.contains({});
  } catch (error) {
    return (error as { code?: string }).code === 'SESSION_CLOSED';
  }
}

describeEngines('a session for each request', (engine) => {
  let db: TestDatabase;
  let factory: SessionFactory;
  let impatient: SessionFactory;
  let users: ReturnType<typeof factory.getRepository<User>>;
  let serial = 0;
  const newUser = () => users.create({ name: 'Ada', email: `${++serial}@example.com` });
  const isStored = ({ email }: User) => users.existsBy({ email });

  beforeAll(async () => {
    db = await engine.open({ entities: shopEntities });
    factory = db.factory;
    users = factory.getRepository(User);
    ({ factory: impatient } = await engine.open({ entities: [User], settings: { idleTransactionMs: 50 } }));
  });

  describe.each(Object.entries(frameworks))('in %s', (_name, start) => {
    let server: Awaited<ReturnType<Serve>> | undefined;
    let sessions: Session[];
    let reported: unknown[];
    const allClosed = () => until(() => sessions.length > 0 && sessions.every(isClosed));

    async function serve(handler: Handler, options?: RequestSessionOptions<unknown>, on = factory): Promise<string> {
      const onError = (error: unknown) => void reported.push((error as { code: string }).code);
      const noting: Handler = (response) => {
        sessions.push(on.currentSession()!);
        return handler(response);
      };
      server = await start(on, noting, { onError, ...options });
      return server.url;
    }

    /** The handler calls `hangUp`, which resolves once the server has seen the client go. */
    async function abandon(handler: (hangUp: () => Promise<unknown>) => Promise<object>, on = factory): Promise<void> {
      const client = new AbortController();
      const hangUp = (response: ServerResponse) => Promise.all([once(response, 'close'), client.abort()]);
      const url = await serve((response) => handler(() => hangUp(response)), {}, on);
      await expect(call(url, 'GET', undefined, client.signal)).rejects.toMatchObject({ name: 'AbortError' });
    }

    beforeEach(() => void ([sessions, reported, server] = [[], [], undefined]));
    afterEach(async () => {
      jest.restoreAllMocks();
      await server?.close();
    });

    it('gives one object for a row within a request, and shows its edits to no other', async () => {
      const { id } = await users.save(newUser());
      const allIn = signal();
      let arrived = 0;
      const url = await serve(async () => {
        const user = (await users.findById(id))!;
        user.name += '!';
        if (++arrived === 5) allIn.resolve();
        await allIn;
        return { name: user.name, same: user === (await users.findById(id)) };
      });
      db.sql.clear();

      const answers = await Promise.all(
        Array.from({ length: 5 }, () => call(url, 'POST', { pad: 'x'.repeat(90_000) })),
      );

      expect(answers).toEqual(Array(5).fill({ status: 200, body: { name: 'Ada!', same: true } }));
      expect(db.sql.writes).toEqual([]);
      await allClosed();
      expect(reported).toEqual([]);
    });

    it('passes its options to the session', async () => {
      const url = await serve(() => users.save(newUser()).catch(({ code }) => ({ code })), { readOnly: true });

      expect((await call(url)).body).toEqual({ code: 'READ_ONLY_SESSION' });
    });

    it('rolls back what a failed handler began', async () => {
      const user = newUser();
      const url = await serve(async () => {
        await sessions[0].begin();
        await users.save(user);
        throw new Error('No room');
      });

      expect((await call(url)).status).toBe(500);

      await allClosed();
      expect(await isStored(user)).toBe(false);
      expect(reported).toEqual([]);
    });

    it('logs a persist that was never flushed', async () => {
      const logged = jest.spyOn(console, 'error').mockImplementation(() => {});
      const url = await serve(async () => (users.persist(newUser()), {}), { onError: undefined });

      await call(`${url}/?secret=1`);

      await allClosed();
      expect(logged.mock.calls).toEqual([['Dormouse: GET /:', expect.objectContaining({ code: 'UNFLUSHED_CHANGES' })]]);
    });

    it('survives an onError that throws', async () => {
      const logged = jest.spyOn(console, 'error').mockImplementation(() => {});
      const onError = () => JSON.parse('');
      await call(await serve(async () => (users.persist(newUser()), {}), { onError }));

      await allClosed();
      expect(logged.mock.calls[0][1].errors).toMatchObject([{ code: 'UNFLUSHED_CHANGES' }, { name: 'SyntaxError' }]);
    });

    it('lets a handler whose client has gone write the entities that it holds', async () => {
      const { id } = await users.save(newUser());

      await abandon(async (hangUp) => {
        const user = (await users.findById(id))!;
        await hangUp();
        await factory.transaction(() => void (user.name = 'Grace'));
        return user;
      });

      await allClosed();
      expect(await users.findById(id)).toMatchObject({ name: 'Grace' });
    });

    it('closes the session of an abandoned request that never answers, and gives its later calls short ones', async () => {
      const counted = signal<number>();

      await abandon(async (hangUp) => {
        await hangUp();
        await allClosed();
        counted.resolve(await impatient.getRepository(User).count());
        return {};
      }, impatient);

      expect(await counted).toBe(0);
    });

    it('lets a transaction that outlasts the response commit', async () => {
      const user = newUser();
      let committing!: Promise<unknown>;
      const url = await serve(async (response) => {
        committing = factory.transaction(async () => {
          users.persist(user);
          await once(response, 'close');
        });
        return {};
      });

      await call(url);
      await committing;

      await allClosed();
      expect(await isStored(user)).toBe(true);
      expect(reported).toEqual([]);
    });

    it('lets a read that is under way at the end of the response finish', async () => {
      const customers = factory.getRepository(Customer);
      const { id } = await customers.save({ name: 'Ada', user: await users.save(newUser()) });
      const reading = signal<unknown>();
      const url = await serve(async (response) => {
        const read = () => customers.findOne({ where: { id }, relations: { user: true, orders: true } });
        response.prependOnceListener(
          'close',
          AsyncResource.bind(() => reading.resolve(read())),
        );
        return {};
      });

      await call(url);

      expect(await reading).toMatchObject({ user: { name: 'Ada' }, orders: [] });
    });

    it('rolls back and reports a begin() that nobody commits', async () => {
      const url = await serve(async () => (await sessions[0].begin(), {}), {}, impatient);

      await call(url);

      await allClosed();
      expect(reported).toEqual(['TRANSACTION_ACTIVE']);
    });

    it('refuses bad arguments when it is set up', async () => {
      const handler = async () => ({});

      await expect(start(Promise.resolve(factory) as never, handler)).rejects.toThrow('Expected a session factory');
      await expect(start(factory, handler, { readonly: true } as never)).rejects.toThrow('Did you mean "readOnly"?');
      await expect(start(factory, handler, { onError: 1 } as never)).rejects.toThrow('onError must be a function');
    });
  });
});
