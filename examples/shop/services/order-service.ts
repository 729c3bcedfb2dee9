import type { SessionFactory } from 'dormouse-orm';
import type { Order, OrderLine, Product } from '../../../entities';
import type { Repositories } from '../repositories/repositories';
import { Conflict, found } from './errors';

export interface OrderInput {
  customerId: number;
  lines: { productId: number; quantity: number }[];
}

export class OrderService {
  constructor(
    private readonly factory: SessionFactory,
    private readonly repositories: Repositories,
  ) {}

  async get(id: number): Promise<Order> {
    return found(await this.repositories.orders.findWithLines(id), 'order', id);
  }

  /** The order, its lines and the new stock are committed together, or not at all. */
  place({ customerId, lines }: OrderInput): Promise<Order> {
    const { customers, orders, products } = this.repositories;
    const place = async (): Promise<Order> => {
      const order = orders.create();
      order.customer = found(await customers.findById(customerId), 'customer', customerId);
      const locked = await products.lock(lines.map((line) => line.productId));
      const byId = new Map(locked.map((product) => [product.id, product]));
      order.lines = lines.map(({ productId: id, quantity }) =>
        this.#sell(found(byId.get(id), 'product', id), quantity),
      );
      orders.persist(order);
      return order;
    };
    return this.factory.transaction(place, { retries: 3 });
  }

  #sell(product: Product, quantity: number): OrderLine {
    if (product.stock < quantity) throw new Conflict(`Only ${product.stock} of ${product.name} are left.`);
    product.stock -= quantity;
    const line = this.repositories.orderLines.create({ quantity, unitPriceCents: product.priceCents });
    line.product = product;
    return line;
  }
}
