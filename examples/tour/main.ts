import { randomBytes } from 'node:crypto';
import { createSessionFactory, type SessionFactory } from 'dormouse-orm';
import { shopEntities } from '../../entities';
import shop from '../../ormconfig';
import { Narrator } from '../narrator';
import { runExample } from '../run-example';
import { stockShop } from './stock-shop';
import { takeTour } from './take-tour';

runExample(async () => {
  const embedded = shop.options.type === 'sqljs';
  const narrator = new Narrator();
  const factory = await createSessionFactory({
    ...shop.options,
    // On a server the tour works in tables of its own, so it cannot touch a shop that is already there.
    entityPrefix: embedded ? undefined : `tour_${randomBytes(3).toString('hex')}_`,
    synchronize: true,
    logging: true,
    logger: narrator,
  });

  try {
    console.log(
      embedded
        ? 'A tour of Dormouse, on the embedded database. Set DATABASE_URL to take it on MySQL.'
        : 'A tour of Dormouse, on DATABASE_URL, in tables that it creates and drops again.',
    );
    await stockShop(factory);
    await takeTour(factory, narrator);
  } finally {
    await dropTables(factory).finally(() => factory.close());
  }
});

async function dropTables({ dataSource }: SessionFactory): Promise<void> {
  for (const entity of shopEntities.toReversed()) {
    await dataSource.query(`DROP TABLE ${dataSource.driver.escape(dataSource.getMetadata(entity).tableName)}`);
  }
}
