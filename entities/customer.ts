import { Cacheable } from 'dormouse-orm';
import { Column, Entity, JoinColumn, OneToMany, OneToOne, PrimaryGeneratedColumn } from 'typeorm';
import { Order } from './order';
import { User } from './user';

@Entity('shop_customers')
@Cacheable()
export class Customer {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column('varchar', { length: 100 })
  name!: string;

  @Column('varchar', { length: 100, nullable: true })
  city!: string | null;

  /** Guests have no login. */
  @OneToOne(() => User, { onDelete: 'SET NULL' })
  @JoinColumn()
  user?: User | null;

  @OneToMany(() => Order, (order) => order.customer)
  orders?: Order[];
}
