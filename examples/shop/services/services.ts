import type { SessionFactory } from 'dormouse-orm';
import type { User } from '../../../entities';
import type { Repositories } from '../repositories/repositories';
import { CustomerService } from './customer-service';
import { OrderService } from './order-service';
import { ProductService } from './product-service';
import { RecordService } from './record-service';

export type UserInput = Pick<User, 'name' | 'email'>;
export type Services = ReturnType<typeof createServices>;

export function createServices(factory: SessionFactory, repositories: Repositories) {
  return {
    users: new RecordService<User, UserInput>(factory, repositories.users),
    customers: new CustomerService(factory, repositories),
    products: new ProductService(factory, repositories.products),
    orders: new OrderService(factory, repositories),
  };
}
