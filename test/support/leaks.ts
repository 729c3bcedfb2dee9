import { happens } from './eventually';
import type { TestDatabase } from './test-database';

interface Pool {
  readonly _allConnections: { length: number };
  readonly _freeConnections: { length: number; toArray(): { serverStatus: number }[] };
}

const IN_TRANSACTION = 1;

/** Connections that never came back to the pool, or came back inside a transaction. It waits for those on their way. */
export async function countLeaks({ factory }: Pick<TestDatabase, 'factory'>): Promise<number> {
  const { pool } = factory.dataSource.driver as unknown as { pool: Pool };
  const count = (): number =>
    pool._allConnections.length -
    pool._freeConnections.toArray().filter(({ serverStatus }) => !(serverStatus & IN_TRANSACTION)).length;
  return (await happens(() => count() === 0, 10_000)) ? 0 : count();
}
