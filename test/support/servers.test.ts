import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { withConnection } from './scratch-database';
import { type Server, startMariaDb, startMySql, startRedis } from './servers';
import { canStart } from './test-plan';

const ask = (server: Server, sql: string) => withConnection(server.url, async (client) => (await client.query(sql))[0]);

for (const [name, start] of [
  ['mariadb', startMariaDb],
  ['mysql', startMySql],
] as const) {
  (canStart(name) ? describe : describe.skip)(`a private ${name}`, () => {
    it('takes arguments, keeps its data over a restart and a crash, and leaves nothing behind', async () => {
      const server = await start({ args: ['--max-allowed-packet=65536', '--innodb-flush-log-at-trx-commit=1'] });
      await ask(server, 'CREATE DATABASE kept');
      await ask(server, 'CREATE TABLE kept.packet AS SELECT @@max_allowed_packet AS size');

      await server.restart();
      await server.kill();
      await expect(ask(server, 'SELECT 1')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
      await server.restart();

      expect(await ask(server, 'SELECT size FROM kept.packet')).toEqual([{ size: 65536 }]);
      await server.close();
      expect(existsSync(server.folder)).toBe(false);
    }, 60_000);

    it("fails with the server's own words when it cannot start", async () => {
      await expect(start({ args: ['--no-such-option'] })).rejects.toThrow(/no-such-option/);
    });
  });
}

(canStart('redis') ? describe : describe.skip)('a private Redis', () => {
  it('comes back empty, on the same port', async () => {
    const server = await startRedis();
    const client = new Redis(server.url).on('error', () => {});
    await client.set('key', 'value');

    await server.restart();

    expect(await client.get('key')).toBeNull();
    client.disconnect();
    await server.close();
  });

  it.each(['SIGINT', 'SIGKILL'] as const)('goes when its owner gets %s', async (signal) => {
    const script = `require('./servers').startRedis().then((s) => { console.log(s.folder); setTimeout(() => {}, 20000); })`;
    const owner = spawn(process.execPath, ['--require', 'tsx/cjs', '-e', script], { cwd: __dirname });
    const folder = String((await once(owner.stdout, 'data'))[0]).trim();
    expect(existsSync(folder)).toBe(true);

    owner.kill(signal);

    for (let tries = 0; tries < 200 && existsSync(folder); tries++) await sleep(50);
    expect(existsSync(folder)).toBe(false);
  });
});
