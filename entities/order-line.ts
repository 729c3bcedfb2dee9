import { Column, Entity, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { Order } from './order';
import { Product } from './product';

@Entity('shop_order_lines')
export class OrderLine {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column('int')
  quantity!: number;

  /** The price when the order was placed. */
  @Column('int')
  unitPriceCents!: number;

  @ManyToOne(() => Order, (order) => order.lines, { nullable: false, onDelete: 'CASCADE', orphanedRowAction: 'delete' })
  order?: Order;

  @ManyToOne(() => Product, { nullable: false })
  product?: Product;
}
