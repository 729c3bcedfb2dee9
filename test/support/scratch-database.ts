import { randomBytes } from 'node:crypto';
import { type Connection, createConnection, type RowDataPacket } from 'mysql2/promise';

/** An empty database under a name of its own. */
export interface ScratchDatabase {
  readonly name: string;
  readonly url: string;
  /** Fields and not a URL, so that a test can override one of them. */
  readonly options: { host: string; port: number; username: string; password: string; database: string };
  drop(): Promise<void>;
}

export async function createScratchDatabase(serverUrl: string): Promise<ScratchDatabase> {
  const name = `dormouse_${randomBytes(6).toString('hex')}`;
  await withConnection(serverUrl, (admin) => admin.query(`CREATE DATABASE ${name} CHARACTER SET utf8mb4`));

  const url = Object.assign(new URL(serverUrl), { pathname: `/${name}` });
  return {
    name,
    url: url.href,
    options: {
      host: url.hostname,
      port: Number(url.port || 3306),
      username: decodeURIComponent(url.username),
      password: decodeURIComponent(url.password),
      database: name,
    },
    drop: () => withConnection(serverUrl, (admin) => drop(admin, name)),
  };
}

export async function withConnection<T>(url: string, work: (connection: Connection) => Promise<T>): Promise<T> {
  const connection = await createConnection(url);
  try {
    return await work(connection);
  } finally {
    await connection.end().catch(() => connection.destroy());
  }
}

async function drop(admin: Connection, name: string): Promise<void> {
  // A transaction that a failed test left open would block the DROP.
  const [threads] = await admin.query<RowDataPacket[]>('SELECT id FROM information_schema.processlist WHERE db = ?', [
    name,
  ]);
  for (const { id } of threads) await admin.query('KILL ?', [id]).catch(() => 'It had just ended.');
  await admin.query('SET SESSION lock_wait_timeout = 10');
  await admin.query(`DROP DATABASE IF EXISTS ${name}`);
}
