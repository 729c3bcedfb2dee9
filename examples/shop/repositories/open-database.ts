import { createSessionFactory, type SessionFactory, type Settings } from 'dormouse-orm';
import type { DataSourceOptions } from 'typeorm';
import { stockShop } from '../../tour/stock-shop';

const settings: Settings = { cache: { entities: { Product: { preload: true } } } };

/** Makes and stocks the shop in a database that has none of its tables. It never alters a table that is there. */
export async function openDatabase(options: DataSourceOptions): Promise<SessionFactory> {
  const isNew = options.type === 'sqljs' || (await hasNoShop(options));
  const factory = await createSessionFactory({ ...options, synchronize: isNew }, settings);
  try {
    if (isNew) await stockShop(factory);
    return factory;
  } catch (error) {
    await factory.close();
    throw error;
  }
}

async function hasNoShop(options: DataSourceOptions): Promise<boolean> {
  await using factory = await createSessionFactory(options, { cache: false });
  const tables = factory.dataSource.entityMetadatas.map(({ tableName }) => tableName);
  const rows = await factory.dataSource.query<object[]>('SHOW TABLES');
  const present = rows.flatMap((row) => Object.values(row));
  const missing = tables.filter((table) => !present.includes(table));
  if (missing.length > 0 && missing.length < tables.length) {
    throw new Error(`This database has some of the shop's tables, but not ${missing.join(', ')}. Use an empty one.`);
  }
  return missing.length > 0;
}
