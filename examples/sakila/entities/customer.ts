import { Cacheable } from 'dormouse-orm';
import { Column, Entity, JoinColumn, ManyToOne, OneToMany, PrimaryGeneratedColumn } from 'typeorm';
import { Address } from './address';
import { lastUpdateColumn } from './last-update';
import { Payment } from './payment';
import { Rental } from './rental';
import { Store } from './store';

@Entity('customer', { synchronize: false })
@Cacheable()
export class Customer {
  @PrimaryGeneratedColumn({ name: 'customer_id', type: 'smallint', unsigned: true })
  id!: number;

  @Column('tinyint', { name: 'store_id', unsigned: true })
  storeId!: number;

  @ManyToOne(() => Store, { nullable: false })
  @JoinColumn({ name: 'store_id' })
  store?: Store;

  @Column('varchar', { name: 'first_name', length: 45 })
  firstName!: string;

  @Column('varchar', { name: 'last_name', length: 45 })
  lastName!: string;

  @Column('varchar', { length: 50, nullable: true })
  email!: string | null;

  @Column('smallint', { name: 'address_id', unsigned: true })
  addressId!: number;

  @ManyToOne(() => Address, { nullable: false })
  @JoinColumn({ name: 'address_id' })
  address?: Address;

  @Column('boolean', { default: true })
  active!: boolean;

  /** A trigger sets it on insert, whatever is sent. */
  @Column('datetime', { name: 'create_date' })
  createDate!: Date;

  @Column(lastUpdateColumn({ nullable: true }))
  lastUpdate!: Date | null;

  @OneToMany(() => Rental, (rental) => rental.customer)
  rentals?: Rental[];

  @OneToMany(() => Payment, (payment) => payment.customer)
  payments?: Payment[];
}
