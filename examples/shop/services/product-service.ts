import type { Product } from '../../../entities';
import { Conflict } from './errors';
import { RecordService } from './record-service';

export interface ProductInput {
  sku: string;
  name: string;
  priceCents: number;
  stock?: number;
  /** The version that the client last saw. With it, an update fails if the product has changed since. */
  version?: number;
}

export class ProductService extends RecordService<Product, ProductInput> {
  protected override async apply(product: Product, { version, ...columns }: Partial<ProductInput>): Promise<void> {
    if (version !== undefined && product.version !== undefined && version !== product.version) {
      throw new Conflict(`Product ${product.id} is at version ${product.version}, not ${version}.`);
    }
    Object.assign(product, columns);
  }
}
