// What a careful programmer gets from mysql2 and lru-cache alone, with no conflict checks and no freshness rule.
import { LRUCache } from 'lru-cache';
import { createPool, type PoolConnection, type ResultSetHeader } from 'mysql2/promise';
import { serve } from '../harness/contender';
import { COLUMNS, HOT, Timing, type Item } from './items';

type Row = [number, string, string, string, number, number, string | null, Date];

const ROWS_IN_INSERT = 2000;
/** Prepared, which saves the server a third of its time. */
const INSERT =
  'INSERT INTO new_item (sku, name, price, stock, active, note, createdAt) VALUES ' +
  Array(ROWS_IN_INSERT).fill('(?, ?, ?, ?, ?, ?, ?)').join();

function itemOf(row: Row): Item {
  const [id, sku, name, price, stock, active, note, createdAt] = row;
  return { id, sku, name, price, stock, active: active === 1, note, createdAt: new Date(createdAt.getTime()) };
}

function differs(item: Item, row: Row): boolean {
  return (
    item.sku !== row[1] ||
    item.name !== row[2] ||
    item.price !== row[3] ||
    item.stock !== row[4] ||
    +item.active !== row[5] ||
    item.note !== row[6] ||
    item.createdAt.getTime() !== row[7].getTime()
  );
}

serve(async ({ mysql }) => {
  const time = new Timing(mysql);
  // Set on the pool, because mysql2 is slower when a statement brings options of its own.
  const pool = createPool({ uri: mysql, trace: false, rowsAsArray: true });
  const select = async (where: string, value: number) =>
    (await pool.execute(`SELECT ${COLUMNS} FROM item WHERE ${where}`, [value]))[0] as unknown as Row[];
  const upTo = (rows: number) => select('id <= ? ORDER BY id', rows);
  const inTransaction = async (work: (connection: PoolConnection) => Promise<unknown>) => {
    const connection = await pool.getConnection();
    await connection.beginTransaction();
    await work(connection);
    await connection.commit();
    connection.release();
  };
  const open = async (count: number) => {
    const rows = await upTo(count);
    const items = rows.map(itemOf);
    const flush = () => {
      const changed = items.filter((item, at) => differs(item, rows[at]));
      return inTransaction((connection) =>
        changed.length === 1
          ? connection.execute('UPDATE item SET stock = ? WHERE id = ?', [changed[0].stock, changed[0].id])
          : connection.execute(
              "UPDATE JSON_TABLE(?, '$[*]' COLUMNS (id int PATH '$[0]', stock int PATH '$[1]')) edits " +
                'STRAIGHT_JOIN item ON item.id = edits.id SET item.stock = edits.stock',
              [JSON.stringify(changed.map((item) => [item.id, item.stock]))],
            ),
      );
    };
    return { items, flush };
  };
  const cache = new LRUCache<number, Row>({ max: 10_000 });
  for (const row of await upTo(HOT)) cache.set(row[0], row);

  return {
    cached: time.byId(200_000, async (id) => {
      const identity = new Map<number, Item>();
      const item = itemOf(cache.get(id)!);
      identity.set(id, item);
      return item;
    }),
    uncached: time.byId(2000, async (id) => itemOf((await select('id = ?', id))[0])),
    load: time.load(10_000, async (rows) => (await upTo(rows)).map(itemOf), 10),
    load100k: time.load(100_000, async (rows) => (await upTo(rows)).map(itemOf)),
    flush: time.flush(1000, 1000, open),
    flushOne: time.flush(10_000, 1, open),
    insert: time.insert(10_000, async (values) => {
      const ids: number[] = [];
      await inTransaction(async (connection) => {
        for (let first = 0; first < values.length; first += ROWS_IN_INSERT) {
          const parameters: (string | number | boolean | Date | null)[] = [];
          for (const item of values.slice(first, first + ROWS_IN_INSERT))
            parameters.push(item.sku, item.name, item.price, item.stock, item.active, item.note, item.createdAt);
          const [{ insertId }] = await connection.execute<ResultSetHeader>(INSERT, parameters);
          for (let at = 0; at < ROWS_IN_INSERT; at++) ids.push(insertId + at);
        }
      });
      return ids;
    }),
  };
});
