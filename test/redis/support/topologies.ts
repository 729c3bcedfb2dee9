import { Redis } from 'ioredis';
import { eventually, type Server, startRedis } from '../../support';

const QUICK_SYNC = 'repl-diskless-sync-delay 0';
const SLOTS = 16_384;

export async function command(server: Server, name: string, ...args: (string | number)[]): Promise<any> {
  const client = new Redis(server.url, {
    retryStrategy: null,
    enableReadyCheck: false,
    protocol: 2,
    disconnectTimeout: 0,
  });
  try {
    return await client.on('error', () => {}).call(name, ...args);
  } finally {
    client.disconnect();
  }
}

export function inSync(replica: Server): Promise<void> {
  return eventually(async () => (await command(replica, 'INFO', 'replication')).includes('master_link_status:up'));
}

/** A primary, its replica, and one Sentinel that knows them as 'main'. */
export async function startSentinel(): Promise<{ primary: Server; replica: Server; sentinel: Server }> {
  const primary = await startRedis({ config: QUICK_SYNC });
  const replica = await startRedis({ config: `replicaof ${primary.host} ${primary.port}` });
  await inSync(replica);
  const sentinel = await startRedis({
    args: ['--sentinel'],
    config: [
      `sentinel monitor main ${primary.host} ${primary.port} 1`,
      'sentinel down-after-milliseconds main 1000',
      'sentinel failover-timeout main 2000',
    ].join('\n'),
  });
  await eventually(async () => (await command(sentinel, 'SENTINEL', 'REPLICAS', 'main')).flat().includes('ok'));
  return { primary, replica, sentinel };
}

export interface Shard {
  readonly primary: Server;
  readonly replica: Server;
}

/** Three primaries with a replica each. */
export async function startCluster(): Promise<Shard[]> {
  const config = ['cluster-enabled yes', 'cluster-node-timeout 1000', 'cluster-replica-validity-factor 0', QUICK_SYNC];
  const servers = await Promise.all(Array.from({ length: 6 }, () => startRedis({ config: config.join('\n') })));
  const shards = [0, 1, 2].map((at) => ({ primary: servers[at], replica: servers[at + 3] }));
  for (const [at, { primary }] of shards.entries()) {
    const [first, end] = [at, at + 1].map((each) => Math.ceil((each * SLOTS) / 3));
    await command(primary, 'CLUSTER', 'ADDSLOTS', ...Array.from({ length: end - first }, (_, slot) => first + slot));
  }
  for (const [at, server] of servers.entries()) await command(server, 'CLUSTER', 'SET-CONFIG-EPOCH', at + 1);
  for (const [at, server] of servers.entries()) {
    for (const other of servers.slice(0, at)) await command(server, 'CLUSTER', 'MEET', other.host, other.port);
  }
  for (const { primary, replica } of shards) {
    const id = await command(primary, 'CLUSTER', 'MYID');
    await eventually(() => command(replica, 'CLUSTER', 'REPLICATE', id).catch(() => false));
  }
  for (const { replica } of shards) await inSync(replica);
  for (const server of servers) {
    await eventually(async () => (await command(server, 'CLUSTER', 'NODES')).match(/slave /g)?.length === 3);
    await eventually(async () => (await command(server, 'CLUSTER', 'INFO')).includes('cluster_state:ok'));
  }
  return shards;
}

export async function shardOf(shards: readonly Shard[], key: string): Promise<Shard> {
  return shards[Math.floor(((await command(shards[0].replica, 'CLUSTER', 'KEYSLOT', key)) * 3) / SLOTS)];
}
