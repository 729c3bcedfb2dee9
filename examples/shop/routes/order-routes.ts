import { Router } from 'express';
import type { OrderInput, OrderService } from '../services/order-service';
import { all, id, idInPath, integer, list } from './input';

const orderInput = all<OrderInput>({ customerId: id, lines: list(all({ productId: id, quantity: integer(1) }), 100) });

export function orderRoutes(orders: OrderService): Router {
  return Router()
    .get('/:id', async ({ params }, response) => {
      response.json(await orders.get(idInPath(params.id, 'id')));
    })
    .post('/', async ({ body, baseUrl }, response) => {
      const order = await orders.place(orderInput(body, 'body'));
      response.status(201).location(`${baseUrl}/${order.id}`).json(order);
    });
}
