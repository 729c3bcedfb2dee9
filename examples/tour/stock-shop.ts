import type { SessionFactory } from 'dormouse-orm';
import { Customer, Product, User } from '../../entities';

export async function stockShop(factory: SessionFactory): Promise<void> {
  await factory.getRepository(User).insert({ id: 1, name: 'Alice', email: 'alice@example.com' });
  await factory.getRepository(Customer).insert({ id: 1, name: 'Alice Liddell', city: 'Oxford', user: { id: 1 } });
  await factory.getRepository(Product).insert([
    { id: 1, sku: 'POT', name: 'Teapot', priceCents: 2400, stock: 10 },
    { id: 2, sku: 'CUP', name: 'Teacup', priceCents: 600, stock: 40 },
    { id: 3, sku: 'TRE', name: 'Treacle', priceCents: 350, stock: 25 },
  ]);
}
