import { json, Router } from 'express';
import type { CustomerInput } from '../services/customer-service';
import type { ProductInput } from '../services/product-service';
import type { Services, UserInput } from '../services/services';
import { answerError } from './answer-error';
import { id, integer, nullable, optional, text, type Shape } from './input';
import { orderRoutes } from './order-routes';
import { recordRoutes } from './record-routes';

const user: Shape<UserInput> = { name: text(100), email: text(190, /^[^\s@]+@[^\s@]+$/, 'an email address') };

const customer: Shape<CustomerInput> = {
  name: text(100),
  city: optional(nullable(text(100))),
  userId: optional(nullable(id)),
};

const product: Shape<ProductInput> = {
  sku: text(32),
  name: text(100),
  priceCents: integer(0),
  stock: optional(integer(0)),
  version: optional(integer(1)),
};

export function shopRoutes({ users, customers, products, orders }: Services): Router {
  return Router()
    .use(json())
    .use('/users', recordRoutes(users, user))
    .use('/customers', recordRoutes(customers, customer))
    .use('/products', recordRoutes(products, product))
    .use('/orders', orderRoutes(orders))
    .use((_request, response) => {
      response.status(404).json({ error: 'No such route. Try /users, /customers, /products or /orders/1.' });
    })
    .use(answerError);
}
