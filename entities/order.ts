import { Column, CreateDateColumn, Entity, ManyToOne, OneToMany, PrimaryGeneratedColumn } from 'typeorm';
import { Customer } from './customer';
import { OrderLine } from './order-line';

export type OrderStatus = 'placed' | 'paid' | 'shipped' | 'cancelled';

/** Not cacheable: an order is read a few times, by one customer. */
@Entity('shop_orders')
export class Order {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column('varchar', { length: 16, default: 'placed' })
  status!: OrderStatus;

  @CreateDateColumn({ type: 'datetime' })
  placedAt!: Date;

  @ManyToOne(() => Customer, (customer) => customer.orders, { nullable: false })
  customer?: Customer;

  @OneToMany(() => OrderLine, (line) => line.order, { cascade: true })
  lines?: OrderLine[];
}
