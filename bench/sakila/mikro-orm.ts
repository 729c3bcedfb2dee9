import { EntitySchema, MikroORM } from '@mikro-orm/mysql';
import { serve } from '../harness/contender';
import { PAGE_SIZE, workload, type Shop } from './workload';

/** The same columns as the sample's entities, by type. MikroORM derives the snake-cased names. */
function table(name: string, columns: Record<string, string>, relations: object = {}): EntitySchema {
  const typed = Object.entries(columns).flatMap(([type, names]) =>
    names.split(' ').map((column) => [column, { type, nullable: true }]),
  );
  const id = { type: 'integer', primary: true, fieldName: `${name.toLowerCase()}_id` };
  return new EntitySchema({ name, properties: { id, ...Object.fromEntries(typed), ...relations } });
}

const through = (entity: string) => ({
  kind: 'm:n',
  entity,
  owner: true,
  pivotTable: `film_${entity.toLowerCase()}`,
  joinColumn: 'film_id',
  inverseJoinColumn: `${entity.toLowerCase()}_id`,
});

const Film = table(
  'Film',
  {
    string: 'title description rating specialFeatures rentalRate replacementCost',
    integer: 'releaseYear originalLanguageId rentalDuration length',
    datetime: 'lastUpdate',
  },
  {
    language: { kind: 'm:1', entity: 'Language', fieldName: 'language_id' },
    actors: through('Actor'),
    categories: through('Category'),
  },
);
const Customer = table('Customer', {
  string: 'firstName lastName email',
  integer: 'storeId addressId',
  boolean: 'active',
  datetime: 'createDate lastUpdate',
});
const Rental = table('Rental', { integer: 'inventoryId customerId staffId', datetime: 'rentalDate' });
const Payment = table('Payment', { integer: 'rentalId customerId staffId', string: 'amount', datetime: 'paymentDate' });
const others = [
  table('Actor', { string: 'firstName lastName', datetime: 'lastUpdate' }),
  table('Category', { string: 'name', datetime: 'lastUpdate' }),
  table('Language', { string: 'name', datetime: 'lastUpdate' }),
];

serve(async ({ mysql }, [seconds, variant]) => {
  const { em } = await MikroORM.init({ clientUrl: mysql, entities: [Film, Customer, Rental, Payment, ...others] });
  // With its default lifetime of one second.
  const cache = variant === 'cached';
  const shop: Shop = {
    film: (id) =>
      em.fork().findOneOrFail(Film, id, {
        populate: ['actors', 'categories', 'language'] as never,
        strategy: 'joined',
        cache,
      }),
    page: (id, offset) =>
      em
        .fork()
        .find(
          Film,
          { categories: id },
          { orderBy: { title: 'asc' }, offset, limit: PAGE_SIZE, flags: ['DISABLE_PAGINATE' as never], cache },
        ),
    customer: (id) => em.fork().findOneOrFail(Customer, id, { cache }),
    rent: (values) =>
      em.fork().transactional(async (fork) => {
        const { customerId, staffId, rentalDate: paymentDate } = values;
        const rentalId = await fork.insert(Rental, values);
        await fork.insert(Payment, { rentalId, customerId, staffId, amount: '2.99', paymentDate });
      }),
    setPrice: (id, rentalRate) => em.fork().nativeUpdate(Film, id, { rentalRate }),
  };
  return workload(mysql, shop, Number(seconds));
});
