import { eventually } from '../support';
import { happens } from '../support/eventually';
import type { Peer } from './support/peer';
import { describeRedis, type World } from './support/world';

const LEASE = 500;
const STATE = 'dormouse:v1:{hub}:state';
const MEMBERS = 'dormouse:v1:{hub}:members';

const outagesLogged = (peer: Peer) => peer.sql.warnings.filter((warning) => warning.includes('unreachable')).length;

/** Stalls or stops until the returned function is called, or the test ends. */
function freezeRedis(world: World): () => void {
  const { pid } = world.redis;
  const thaw = () => void process.kill(pid, 'SIGCONT');
  process.kill(pid, 'SIGSTOP');
  world.afterTest(thaw);
  return thaw;
}

describeRedis('faults of Redis and of processes', { leaseMs: LEASE }, (world) => {
  it.each(['refuse', 'stall', 'hold'] as const)(
    'serves nothing stale during or after a "%s" of its link',
    async (fault) => {
      const { proxy, url } = await world.redisProxy();
      const [writer, reader] = await world.peers({}, { url });
      const id = await world.newItem();
      await reader.cache(id);

      proxy[fault]();
      await writer.write(id, 'new');
      expect(await reader.read(id)).toBe('new');
      await writer.write(id, 'newer');
      expect(await reader.read(id)).toBe('newer');
      proxy.release();

      expect(await reader.cache(id)).toBe('newer');
    },
  );

  it('does not use a renewed lease while it is deaf to the marks', async () => {
    const { proxy, url } = await world.redisProxy();
    const subscribing = proxy.when(/subscribe/i, 'hold');
    const starting = world.peers({}, { url });
    const subscription = await subscribing;
    subscription.release();
    const [writer, reader] = await starting;
    const id = await world.newItem();
    await reader.cache(id);

    subscription.hold();
    await writer.write(id, 'new');

    expect(await reader.read(id)).toBe('new');
    expect(await reader.cache(id)).toBe('new');
  });

  it('works from the database while Redis is down at start, logs that once, and then caches', async () => {
    await world.redis.kill();
    const [writer, reader] = await world.peers({}, {});
    const id = await world.newItem();

    expect([await reader.read(id), reader.has(id)]).toEqual(['old', false]);
    await writer.write(id, 'new');
    expect(await reader.read(id)).toBe('new');
    expect(writer.status).toMatchObject({ healthy: false, state: 'unreachable', unannounced: 1 });
    await world.redis.restart();

    expect(await reader.cache(id)).toBe('new');
    expect([writer, reader].map(outagesLogged)).toEqual([1, 1]);
  });

  it.each(['dies', 'hangs'])(
    'never reads stale while Redis %s and comes back under a stream of writes',
    async (fault) => {
      const [writer, reader] = await world.peers({}, {});
      const id = await world.newItem();
      await reader.cache(id);
      let round = 0;
      const writeAndRead = async (): Promise<true> => {
        await writer.write(id, `name ${++round}`);
        expect(await reader.read(id)).toBe(`name ${round}`);
        return true;
      };

      const recover = fault === 'hangs' ? freezeRedis(world) : (await world.redis.kill(), () => world.redis.restart());
      await eventually(async () => (await writeAndRead()) && reader.status.outages === 1);
      expect(writer.status.unannounced).toBeGreaterThan(0);
      await recover();
      await eventually(async () => (await writeAndRead()) && reader.status.healthy && writer.status.healthy);

      expect(await reader.cache(id)).toBe(`name ${round}`);
      expect(outagesLogged(reader)).toBe(1);
    },
  );

  it.each([
    ['is emptied', () => world.admin.flushall()],
    ['evicts the members', () => world.admin.del(MEMBERS)],
    ['holds junk for the state', () => world.admin.set(STATE, 'junk')],
    ['holds junk for a mark', () => world.admin.hset(STATE, 'mark:x', '{')],
  ])('waits out a lease that it cannot know of when Redis %s', async (_, damage) => {
    const { proxy, url } = await world.redisProxy();
    const reader = await world.peer({ url });
    const [writerLink, id] = await Promise.all([world.redisProxy(), world.newItem()]);
    const writer = await world.peer({ url: writerLink.url });
    await reader.cache(id);
    const epoch = await world.admin.hget(STATE, 'epoch');

    proxy.stall();
    await damage();
    writerLink.proxy.cut();
    await writer.write(id, 'new');

    expect(await reader.read(id)).toBe('new');
    expect(await world.admin.hget(STATE, 'epoch')).not.toBe(epoch);
    proxy.release();
    await reader.settled();
  });

  it('does not believe a state that a restart brought back from disk', async () => {
    const { proxy, url } = await world.redisProxy();
    const writer = await world.peer();
    await writer.settled();
    await world.admin.save();
    world.afterTest(() => world.admin.flushall().then(() => world.admin.save()));
    const [reader, id] = await Promise.all([world.peer({ url }), world.newItem()]);
    await reader.cache(id);
    const epoch = await world.admin.hget(STATE, 'epoch');

    proxy.stall();
    await world.redis.kill();
    await world.redis.restart();
    await writer.write(id, 'new');

    expect(await reader.read(id)).toBe('new');
    await eventually(async () => (await world.admin.hget(STATE, 'epoch')) !== epoch);
    proxy.release();
  });

  it("commits under 'keep-writing' when it alone is cut off, and makes everyone forget when it is back", async () => {
    const { proxy, url } = await world.redisProxy();
    const [writer, reader] = await world.peers({ url }, {});
    const id = await world.newItem();
    await reader.settled();
    proxy.refuse();
    await eventually(() => reader.status.members === 1);
    await reader.cache(id);

    await writer.write(id, 'new');
    expect(await world.stored(id)).toBe('new');
    proxy.release();

    await eventually(() => writer.status.healthy);
    await writer.factory.close();
    expect(await reader.read(id)).toBe('new');
  });

  it("fails commits and evictions under 'refuse-writes', writes nothing, and goes on reading", async () => {
    const { proxy, url } = await world.redisProxy();
    const writer = await world.peer({ url, whenUnreachable: 'refuse-writes', source: { poolSize: 1 } });
    const id = await world.newItem();
    const refusal = { code: 'REDIS_UNREACHABLE' };

    proxy.refuse();
    await expect(writer.write(id, 'lost')).rejects.toMatchObject(refusal);
    await expect(writer.items.insert({ id: id + 1, name: 'lost' })).rejects.toMatchObject(refusal);
    await expect(writer.factory.dataSource.query("UPDATE item SET name = 'lost'")).rejects.toMatchObject(refusal);
    const plain = writer.factory.dataSource.transaction((manager) => manager.query("UPDATE item SET name = 'lost'"));
    await expect(plain).rejects.toMatchObject(refusal);
    await expect(writer.factory.cache.clear()).rejects.toMatchObject(refusal);
    expect([await writer.read(id), await world.stored(id), await world.stored(id + 1)]).toEqual([
      'old',
      'old',
      undefined,
    ]);
    proxy.release();

    await writer.settled();
    await writer.write(id, 'new');
    expect(await world.stored(id)).toBe('new');
  });

  it('waits one lease for a frozen or killed process, which serves nothing stale and announces when it wakes', async () => {
    const [peer, child] = await Promise.all([world.peer(), world.child()]);
    const [id, other] = [await world.newItem(), await world.newItem()];
    await child.call('cache', id);

    child.signal('SIGSTOP');
    await peer.write(id, 'new');
    const reading = child.call('read', id);
    child.signal('SIGCONT');
    expect(await reading).toBe('new');

    await child.call('cache', id);
    child.signal('SIGSTOP');
    await eventually(() => peer.status.members === 1);
    await peer.cache(id);
    const writing = child.call('write', id, 'on waking');
    child.signal('SIGCONT');
    await writing;
    expect(await peer.read(id)).toBe('on waking');

    await child.call('cache', id);
    await peer.cache(other);
    child.signal('SIGKILL');
    await peer.write(id, 'last');
    await eventually(() => peer.status.members === 1);
    expect(peer.status.unannounced).toBe(0);
    expect(peer.has(other)).toBe(false);
  });
});

describeRedis('a writer that stalls just before COMMIT', { leaseMs: LEASE, everyServer: true }, (world) => {
  /** A read that would store the old row, if anything let it, for as long as the protocol needs to move on. */
  const getsCached = (reader: Peer, id: number, ms: number) =>
    happens(async () => (await reader.read(id)) && reader.has(id), ms);

  async function stallCommit(url?: string) {
    const { proxy, source } = await world.databaseProxy();
    const [writer, id] = await Promise.all([world.peer({ source, ...(url && { url }) }), world.newItem()]);
    const stalling = proxy.when('COMMIT', 'stall');
    const writing = writer.write(id, 'new');
    const link = await stalling;
    world.afterTest(() => link.release());
    return { id, commit: () => (link.release(), writing) };
  }

  it('is known to a process that starts meanwhile, even after its lease has lapsed', async () => {
    const { proxy, url } = await world.redisProxy();
    const { id, commit } = await stallCommit(url);
    const reader = await world.peer();
    await reader.cache(await world.newItem());
    expect(await getsCached(reader, id, 0)).toBe(false);

    proxy.refuse();
    await eventually(() => reader.status.members === 1);
    expect(await getsCached(reader, id, LEASE / 2)).toBe(false);
    await commit();

    expect(await reader.read(id)).toBe('new');
    expect(await reader.cache(id)).toBe('new');
  });

  it('keeps everyone from caching after Redis has restarted, until it is done', async () => {
    const { id, commit } = await stallCommit();
    await world.redis.restart();
    const reader = await world.peer();

    await eventually(() => reader.status.state === 'held-up');
    expect(await getsCached(reader, id, 0)).toBe(false);
    await commit();

    expect(await reader.read(id)).toBe('new');
    expect(await reader.cache(id)).toBe('new');
  });

  if (world.engine === 'mysql') return;

  it('keeps its marks when it is killed, for as long as its COMMIT may still arrive', async () => {
    const { proxy, source } = await world.databaseProxy();
    const [reader, child, id] = await Promise.all([world.peer(), world.child({ source }), world.newItem()]);
    const stalling = proxy.when('COMMIT', 'stall');
    void child.call('write', id, 'new');
    const link = await stalling;

    child.signal('SIGKILL');
    await eventually(() => reader.status.members === 1);
    expect(await getsCached(reader, id, LEASE / 2)).toBe(false);
    link.release();

    await eventually(async () => (await world.stored(id)) === 'new');
    expect(await reader.read(id)).toBe('new');
    expect(await reader.cache(id)).toBe('new');
  });
});
