import { Cacheable } from 'dormouse-orm';
import { Column, Entity, PrimaryGeneratedColumn, VersionColumn } from 'typeorm';

@Entity('shop_products')
@Cacheable()
export class Product {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column('varchar', { length: 32, unique: true })
  sku!: string;

  @Column('varchar', { length: 100 })
  name!: string;

  @Column('int')
  priceCents!: number;

  @Column('int', { default: 0 })
  stock!: number;

  @VersionColumn({ type: 'int' })
  version!: number;
}
