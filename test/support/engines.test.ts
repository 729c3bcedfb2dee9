import { shopEntities, User } from '../../entities';
import { describeEngines, describeServers, type TestDatabase, withConnection } from '.';

describeEngines('a test database', (engine) => {
  it('records the statements sent after start-up', async () => {
    const { factory, sql } = await engine.open({ entities: shopEntities });
    expect(sql.all).toEqual([]);

    await factory.dataSource.query("INSERT INTO shop_users (name, email) VALUES ('Alice', 'alice@example.com')");
    await factory.dataSource.query('SELECT name FROM shop_users');

    expect(sql.writes).toEqual([expect.stringMatching(/^INSERT/)]);
    expect(sql.selects).toContain('SELECT name FROM shop_users');
  });
});

describeServers('a test database', (engine) => {
  let earlier: TestDatabase | undefined;

  it('can be reached from outside, and by plain TypeORM, unrecorded', async () => {
    const db = (earlier = await engine.open({ entities: shopEntities }));

    await db.outside('INSERT INTO shop_users (name, email) VALUES (?, ?)', ['🐭', 'mouse@example.com']);

    expect(await (await db.plain()).getRepository(User).find()).toMatchObject([{ name: '🐭' }]);
    expect(db.sql.all).toEqual([]);
    await db.outside('BEGIN');
    await db.outside('DELETE FROM shop_users');
  });

  it('is dropped after its test, even with a transaction left open', async () => {
    if (!earlier) return;
    await expect(withConnection(earlier.url, async () => {})).rejects.toMatchObject({ code: 'ER_BAD_DB_ERROR' });
  });
});
