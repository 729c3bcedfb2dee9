import { Customer } from './customer';
import { Order } from './order';
import { OrderLine } from './order-line';
import { Product } from './product';
import { User } from './user';

export type { OrderStatus } from './order';
export { Customer, Order, OrderLine, Product, User };

/** Each entity comes after those that it refers to. */
export const shopEntities = [User, Customer, Product, Order, OrderLine];
