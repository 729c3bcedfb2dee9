import type { SessionFactory } from 'dormouse-orm';
import { In, IsNull } from 'typeorm';
import { Film, Inventory, Payment, Rental, Staff } from './entities';

export interface RentalRequest {
  readonly filmId: number;
  readonly customerId: number;
  readonly staffId: number;
}

/** What the staff of a Sakila store do. Each write is one transaction. */
export class RentalDesk {
  readonly #factory: SessionFactory;

  constructor(factory: SessionFactory) {
    this.#factory = factory;
  }

  films(ids: number[]): Promise<(Film | null)[]> {
    const relations = { actors: true, categories: true, language: true };
    return this.#factory.withSession((session) => session.getMany(Film, ids, { relations }));
  }

  /** The copies of a film that a store has on its shelves. */
  async copiesInStock(filmId: number, storeId: number): Promise<Inventory[]> {
    const copies = await this.#factory
      .getRepository(Inventory)
      .find({ where: { filmId, storeId }, order: { id: 'ASC' }, cache: true });
    const out = await this.#factory
      .getRepository(Rental)
      .find({ where: { inventoryId: In(copies.map((copy) => copy.id)), returnDate: IsNull() }, cache: true });
    return copies.filter((copy) => !out.some((rental) => rental.inventoryId === copy.id));
  }

  rent({ filmId, customerId, staffId }: RentalRequest): Promise<Rental> {
    return this.#factory.transaction(async (session) => {
      // Locked first, so that two desks cannot hand out the same copy.
      await session.getRepository(Inventory).find({ where: { filmId }, lock: { mode: 'pessimistic_write' } });
      const { storeId } = await session.getRepository(Staff).findOneByOrFail({ id: staffId });
      const [copy] = await this.copiesInStock(filmId, storeId);
      if (!copy) throw new Error(`Store ${storeId} has no copy of film ${filmId} in stock.`);

      const rentals = session.getRepository(Rental);
      const rental = rentals.create({ inventoryId: copy.id, customerId, staffId, rentalDate: new Date() });
      session.persist(rental);
      return rental;
    });
  }

  pay(rentalId: number): Promise<Payment> {
    return this.#factory.transaction(async (session) => {
      const { customerId, staffId, inventoryId } = await session
        .getRepository(Rental)
        .findOneByOrFail({ id: rentalId });
      const { filmId } = await session.getRepository(Inventory).findOneByOrFail({ id: inventoryId });
      const { rentalRate } = await session.getRepository(Film).findOneByOrFail({ id: filmId });

      const payments = session.getRepository(Payment);
      const payment = payments.create({ rentalId, customerId, staffId, amount: rentalRate, paymentDate: new Date() });
      session.persist(payment);
      return payment;
    });
  }

  takeBack(rentalId: number): Promise<void> {
    return this.#factory.transaction(async (session) => {
      const rental = await session.getRepository(Rental).findOneByOrFail({ id: rentalId });
      rental.returnDate ??= new Date();
    });
  }
}
