import { join } from 'node:path';
import { DataSource } from 'typeorm';
import { shopEntities } from './entities';

const url = process.env.DATABASE_URL;

// No `synchronize`: it would alter tables that are already there.
const schema = { entities: shopEntities, migrations: [join(__dirname, 'migrations/*.ts')] };

/** The server at DATABASE_URL, or else an embedded database in memory. `npm run typeorm` gives it to TypeORM's CLI. */
export default new DataSource(
  url ? { type: url.startsWith('mariadb:') ? 'mariadb' : 'mysql', url, ...schema } : { type: 'sqljs', ...schema },
);
