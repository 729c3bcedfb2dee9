import type { SessionFactory } from 'dormouse-orm';
import type { Customer } from '../../../entities';
import type { Repositories } from '../repositories/repositories';
import { found } from './errors';
import { RecordService } from './record-service';

export interface CustomerInput {
  name: string;
  city?: string | null;
  userId?: number | null;
}

export class CustomerService extends RecordService<Customer, CustomerInput> {
  protected override readonly relations = { user: true };
  readonly #users: Repositories['users'];

  constructor(factory: SessionFactory, { customers, users }: Repositories) {
    super(factory, customers);
    this.#users = users;
  }

  protected override async apply(customer: Customer, { userId, ...columns }: Partial<CustomerInput>): Promise<void> {
    if (userId) customer.user = found(await this.#users.findById(userId), 'user', userId);
    else if (userId === null || !customer.user) customer.user = null;
    Object.assign(customer, columns);
  }
}
