import { Cacheable } from 'dormouse-orm';
import { Column, Entity, JoinColumn, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { Customer } from './customer';
import { lastUpdateColumn } from './last-update';
import { Rental } from './rental';
import { Staff } from './staff';

@Entity('payment', { synchronize: false })
@Cacheable()
export class Payment {
  @PrimaryGeneratedColumn({ name: 'payment_id', type: 'smallint', unsigned: true })
  id!: number;

  @Column('smallint', { name: 'customer_id', unsigned: true })
  customerId!: number;

  @ManyToOne(() => Customer, (customer) => customer.payments, { nullable: false })
  @JoinColumn({ name: 'customer_id' })
  customer?: Customer;

  @Column('tinyint', { name: 'staff_id', unsigned: true })
  staffId!: number;

  @ManyToOne(() => Staff, { nullable: false })
  @JoinColumn({ name: 'staff_id' })
  staff?: Staff;

  @Column('int', { name: 'rental_id', nullable: true })
  rentalId!: number | null;

  @ManyToOne(() => Rental, (rental) => rental.payments, { onDelete: 'SET NULL' })
  @JoinColumn({ name: 'rental_id' })
  rental?: Rental | null;

  @Column('decimal', { precision: 5, scale: 2 })
  amount!: string;

  /** A trigger sets it on insert, whatever is sent. */
  @Column('datetime', { name: 'payment_date' })
  paymentDate!: Date;

  @Column(lastUpdateColumn({ nullable: true }))
  lastUpdate!: Date | null;
}
