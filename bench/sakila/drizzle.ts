import { eq, sql } from 'drizzle-orm';
import { boolean, datetime, decimal, int, mysqlTable, text } from 'drizzle-orm/mysql-core';
import { drizzle } from 'drizzle-orm/mysql2';
import { createPool } from 'mysql2/promise';
import { serve } from '../harness/contender';
import { PAGE_SIZE, workload, type Shop } from './workload';

const key = (name: string) => ({ id: int(`${name}_id`).primaryKey().autoincrement(), lastUpdate: datetime() });
const film = mysqlTable('film', {
  ...key('film'),
  title: text(),
  description: text(),
  releaseYear: int(),
  languageId: int(),
  originalLanguageId: int(),
  rentalDuration: int(),
  rentalRate: decimal().notNull(),
  length: int(),
  replacementCost: decimal(),
  rating: text(),
  specialFeatures: text(),
});
const actor = mysqlTable('actor', { ...key('actor'), firstName: text(), lastName: text() });
const category = mysqlTable('category', { ...key('category'), name: text() });
const language = mysqlTable('language', { ...key('language'), name: text().notNull() });
const filmActor = mysqlTable('film_actor', { filmId: int(), actorId: int() });
const filmCategory = mysqlTable('film_category', { filmId: int(), categoryId: int() });
const customer = mysqlTable('customer', {
  ...key('customer'),
  storeId: int(),
  firstName: text(),
  lastName: text(),
  email: text(),
  addressId: int(),
  active: boolean(),
  createDate: datetime(),
});
const rental = mysqlTable('rental', {
  ...key('rental'),
  inventoryId: int(),
  customerId: int(),
  staffId: int(),
  rentalDate: datetime(),
});
const payment = mysqlTable('payment', {
  ...key('payment'),
  rentalId: int(),
  customerId: int(),
  staffId: int(),
  amount: decimal(),
  paymentDate: datetime(),
});

serve(async ({ mysql }, [seconds]) => {
  const db = drizzle(createPool({ uri: mysql, trace: false }), { casing: 'snake_case' });
  const id = sql.placeholder('id');
  // Its relational queries need LATERAL, which MariaDB lacks, so the joins are written out.
  const filmById = db
    .select({ film, language, actor, category })
    .from(film)
    .innerJoin(language, eq(language.id, film.languageId))
    .leftJoin(filmActor, eq(filmActor.filmId, film.id))
    .leftJoin(actor, eq(actor.id, filmActor.actorId))
    .leftJoin(filmCategory, eq(filmCategory.filmId, film.id))
    .leftJoin(category, eq(category.id, filmCategory.categoryId))
    .where(eq(film.id, id))
    .prepare();
  const page = db
    .select({ film })
    .from(film)
    .innerJoin(filmCategory, eq(filmCategory.filmId, film.id))
    .where(eq(filmCategory.categoryId, id))
    .orderBy(film.title)
    .limit(PAGE_SIZE)
    .offset(sql.placeholder('skip'))
    .prepare();
  const customerById = db.select().from(customer).where(eq(customer.id, id)).prepare();
  const distinct = <T extends { id: number }>(items: (T | null)[]) => [
    ...new Map(items.flatMap((item) => (item ? [[item.id, item] as const] : []))).values(),
  ];

  const shop: Shop = {
    async film(filmId) {
      const rows = await filmById.execute({ id: filmId });
      const [actors, categories] = [distinct(rows.map((row) => row.actor)), distinct(rows.map((row) => row.category))];
      return { ...rows[0].film, language: rows[0].language, actors, categories };
    },
    page: async (categoryId, skip) => (await page.execute({ id: categoryId, skip })).map((row) => row.film),
    customer: async (customerId) => (await customerById.execute({ id: customerId }))[0],
    rent: (values) =>
      db.transaction(async (tx) => {
        const { customerId, staffId, rentalDate: paymentDate } = values;
        const [{ insertId: rentalId }] = await tx.insert(rental).values(values);
        await tx.insert(payment).values({ rentalId, customerId, staffId, amount: '2.99', paymentDate });
      }),
    setPrice: (filmId, rentalRate) => db.update(film).set({ rentalRate }).where(eq(film.id, filmId)),
  };
  return workload(mysql, shop, Number(seconds));
});
