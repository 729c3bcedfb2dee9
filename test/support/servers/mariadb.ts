import { realpathSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { unpackPackages } from './debian-packages';
import { findInstalled, run } from './program';
import type { Server } from './server';
import { type ServerOptions, type SqlDistribution, startSqlServer } from './sql-server';

/** Starts a private MariaDB, whose `root` has no password. */
export async function startMariaDb(options: ServerOptions = {}): Promise<Server> {
  return startSqlServer(await locateMariaDb(), options);
}

export async function locateMariaDb(): Promise<SqlDistribution> {
  const server = findInstalled('mariadbd');
  const installer = findInstalled('mariadb-install-db');
  if (server && installer) return distribution(server, installer);

  // The installer needs my_print_defaults, which comes with the client.
  const { root, env } = await unpackPackages('mariadb', ['mariadb-server-core', 'mariadb-client-core']);
  return distribution(join(root, 'usr/sbin/mariadbd'), join(root, 'usr/bin/mariadb-install-db'), env);
}

function distribution(server: string, installer: string, env?: NodeJS.ProcessEnv): SqlDistribution {
  const basedir = `--basedir=${resolve(realpathSync(server), '../..')}`;
  return {
    name: 'mariadb',
    program: { path: server, env },
    args: [basedir],
    async initialise(datadir, args) {
      await run({ path: installer, env }, [
        '--no-defaults',
        basedir,
        `--datadir=${datadir}`,
        '--auth-root-authentication-method=normal',
        '--skip-test-db',
        '--skip-name-resolve',
        ...args,
      ]);
    },
  };
}
