import type { SessionFactory } from 'dormouse-orm';
import { Customer, Order, OrderLine, Product, User } from '../../../entities';

export type Repositories = ReturnType<typeof createRepositories>;

/** One of each for the whole application. Every call finds the session of its own request. */
export function createRepositories(factory: SessionFactory) {
  const orders = factory.getRepository(Order);
  const products = factory.getRepository(Product);
  return {
    users: factory.getRepository(User),
    customers: factory.getRepository(Customer),
    orderLines: factory.getRepository(OrderLine),
    products: products.extend({
      /** Buyers of the same product wait for each other here, where they would otherwise conflict at commit. */
      lock: (ids: number[]) => products.findByIds(ids, { lock: { mode: 'pessimistic_write' } }),
    }),
    orders: orders.extend({
      findWithLines: (id: number) => orders.findById(id, { relations: { customer: true, lines: { product: true } } }),
    }),
  };
}
