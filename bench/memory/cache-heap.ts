// How much memory a full cache really takes, against what it has counted.
import assert from 'node:assert/strict';
import { createSessionFactory, type SessionFactory } from 'dormouse-orm';
import { EntitySchema, type ObjectLiteral, type Repository } from 'typeorm';
import { number, printTable, verdict } from '../harness/report';
import { isQuick, liveBytes, Person, type People } from './people';

const MAX_BYTES = (isQuick ? 4 : 8) * 1024 * 1024;
const WIDE_ROWS = 20_000;

const Wide = new EntitySchema<ObjectLiteral>({
  name: 'Wide',
  columns: {
    id: { type: 'int', primary: true },
    email: { type: 'varchar', unique: true },
    price: { type: 'decimal', precision: 10, scale: 2 },
    big: { type: 'bigint' },
    at: { type: 'datetime' },
    notes: { type: 'text' },
    data: { type: 'json' },
    bytes: { type: 'blob' },
  },
});

async function times(count: number, together: number, work: (at: number) => Promise<unknown>): Promise<void> {
  for (let at = 1; at <= count; at += together)
    await Promise.all(Array.from({ length: together }, (_, i) => work(at + i)));
}

function byIds(repository: Repository<ObjectLiteral>, from: number, count: number): Promise<void> {
  const ids = (part: number) => Array.from({ length: 500 }, (_, at) => from + (part - 1) * 500 + at);
  return times(count / 500, 1, (part) =>
    (repository as ReturnType<SessionFactory['getRepository']>).findByIds(ids(part)),
  );
}

export async function measureCacheHeap({ url, plain }: People, count: number): Promise<void> {
  const options = { type: 'mariadb', url, entities: [Person, Wide] } as const;
  const open = (maxBytes: number, synchronize = false) =>
    createSessionFactory(
      { ...options, entities: [Person, Wide], synchronize },
      { cache: { maxBytes, entities: { Person: true, Wide: true } } },
    );
  await (await open(1, true)).close();
  await plain.query(
    "INSERT INTO wide SELECT seq, CONCAT('someone', seq, '@example.com'), seq / 7, seq * 1e12, NOW(), " +
      `REPEAT(IF(seq % 2, 'note ', 'заметка '), seq % 30), JSON_OBJECT('n', seq), REPEAT('b', seq % 200) FROM seq_1_to_${WIDE_ROWS}`,
  );

  const fills: [string, number, (factory: SessionFactory) => Promise<unknown>][] = [
    ['Narrow rows', MAX_BYTES, (factory) => byIds(factory.getRepository(Person), 1, count)],
    ['Absent keys', MAX_BYTES, (factory) => byIds(factory.getRepository(Person), 1e7, count)],
    ['Wide rows', MAX_BYTES, (factory) => byIds(factory.getRepository(Wide), 1, WIDE_ROWS)],
    [
      'Unique keys',
      MAX_BYTES,
      (factory) => times(8000, 8, (at) => factory.getRepository(Wide).findOneBy({ email: `someone${at}@example.com` })),
    ],
    [
      'Queries',
      MAX_BYTES,
      (factory) =>
        times(8000, 8, (at) =>
          factory.getRepository(Person).find({ where: { orgId: at % 5000 }, take: 1 + (at % 3), cache: true }),
        ),
    ],
    ['Preloaded, narrow', 2 ** 26, (factory) => factory.cache.warm(Person)],
    ['Preloaded, wide', 2 ** 26, (factory) => factory.cache.warm(Wide)],
  ];
  const rows = [['Filled with', 'Counted, MiB', 'Real, MiB', 'Real / counted']];
  for (const [name, maxBytes, fill] of fills) {
    // A first fill compiles the code, which is no part of the cache.
    for (const measured of [false, true]) {
      const factory = await open(measured ? maxBytes : 2 ** 20);
      const before = liveBytes();
      if (measured || !name.startsWith('Preloaded')) await fill(factory);
      const real = liveBytes() - before;
      const { entities, lookups, queries } = factory.statistics();
      const counted = entities.bytes + lookups.bytes + queries.bytes;
      assert(counted <= maxBytes);
      if (measured)
        rows.push([name, number(counted / 2 ** 20), number(real / 2 ** 20), verdict(real / counted, 1.25, 'at most')]);
      await factory.close();
    }
  }
  printTable('Memory of a full cache', rows);
}
