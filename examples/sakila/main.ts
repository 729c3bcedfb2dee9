// DATABASE_URL=mysql://user:password@localhost/sakila npm run sakila
// It adds one rental and one payment, and leaves the schema as it is.
import { createSessionFactory } from 'dormouse-orm';
import { Narrator } from '../narrator';
import { runExample } from '../run-example';
import { type Film, sakilaEntities } from './entities';
import { RentalDesk } from './rental-desk';

runExample(async () => {
  const url = process.env.DATABASE_URL;
  if (!url) {
    console.error('Set DATABASE_URL to a Sakila database, such as mysql://user:password@localhost/sakila.');
    process.exitCode = 1;
    return;
  }

  const narrator = new Narrator();
  const factory = await createSessionFactory({
    type: 'mysql',
    url,
    entities: sakilaEntities,
    logging: true,
    logger: narrator,
  });
  try {
    await visit(new RentalDesk(factory), narrator);
  } finally {
    await factory.close();
  }
});

async function visit(desk: RentalDesk, narrator: Narrator): Promise<void> {
  const showStock = async (): Promise<void> => {
    const copies = await narrator.show('desk.copiesInStock(1, 1)', () => desk.copiesInStock(1, 1));
    narrator.say(`${copies.length} in stock`);
  };

  narrator.step('Read films with their actors, categories and language');
  const films = await narrator.show('desk.films([1, 2, 3])', () => desk.films([1, 2, 3]));
  for (const film of films) if (film) narrator.say(describe(film));
  await narrator.show('the same again', () => desk.films([1, 2, 3]));
  await showStock();

  narrator.step('Rent one');
  const rental = await narrator.show('desk.rent(…)', () => desk.rent({ filmId: 1, customerId: 1, staffId: 1 }));
  await showStock();

  narrator.step('Pay for it');
  const payment = await narrator.show(`desk.pay(${rental.id})`, () => desk.pay(rental.id));
  narrator.say(`paid ${payment.amount}`);

  narrator.step('Return it');
  await narrator.show(`desk.takeBack(${rental.id})`, () => desk.takeBack(rental.id));
  await showStock();
}

function describe({ title, language, categories = [], actors = [] }: Film): string {
  const cast = actors.map((actor) => `${actor.firstName} ${actor.lastName}`).join(', ');
  return `${title} (${language?.name}; ${categories.map((category) => category.name).join(', ')}) with ${cast}`;
}
