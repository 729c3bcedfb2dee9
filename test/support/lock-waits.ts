import type { TestDatabase } from './test-database';

/** How many of this database's connections wait for a row lock now. INNODB_TRX would lag by a tenth of a second. */
export async function countLockWaits({ outside }: Pick<TestDatabase, 'outside'>): Promise<number> {
  const onServer = async (): Promise<number> =>
    Number((await outside("SHOW GLOBAL STATUS LIKE 'Innodb_row_lock_current_waits'"))[0].Value);
  const before = await onServer();
  if (before === 0) return 0;
  const [{ Status }] = await outside<{ Status: string }[]>('SHOW ENGINE INNODB STATUS');
  const listed = Status.split('\n---TRANSACTION ')
    .slice(1)
    .filter((text) => /^LOCK WAIT/m.test(text));
  const running = await outside<{ id: number }[]>(
    "SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND command <> 'Sleep' AND id <> CONNECTION_ID()",
  );
  const own = running.filter(({ id }) => listed.some((text) => text.includes(` thread id ${id},`))).length;
  // MySQL does not list a transaction that has only read.
  const unlisted = Math.max(0, Math.min(before, await onServer()) - listed.length);
  return Math.min(running.length, own + unlisted);
}
