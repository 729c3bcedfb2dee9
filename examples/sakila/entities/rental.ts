import { Cacheable } from 'dormouse-orm';
import { Column, Entity, JoinColumn, ManyToOne, OneToMany, PrimaryGeneratedColumn, Unique } from 'typeorm';
import { Customer } from './customer';
import { Inventory } from './inventory';
import { lastUpdateColumn } from './last-update';
import { Payment } from './payment';
import { Staff } from './staff';

@Entity('rental', { synchronize: false })
@Unique(['rentalDate', 'inventoryId', 'customerId'])
@Cacheable()
export class Rental {
  @PrimaryGeneratedColumn({ name: 'rental_id', type: 'int' })
  id!: number;

  /** A trigger sets it on insert, whatever is sent. */
  @Column('datetime', { name: 'rental_date' })
  rentalDate!: Date;

  @Column('mediumint', { name: 'inventory_id', unsigned: true })
  inventoryId!: number;

  @ManyToOne(() => Inventory, (inventory) => inventory.rentals, { nullable: false })
  @JoinColumn({ name: 'inventory_id' })
  inventory?: Inventory;

  @Column('smallint', { name: 'customer_id', unsigned: true })
  customerId!: number;

  @ManyToOne(() => Customer, (customer) => customer.rentals, { nullable: false })
  @JoinColumn({ name: 'customer_id' })
  customer?: Customer;

  @Column('datetime', { name: 'return_date', nullable: true })
  returnDate!: Date | null;

  @Column('tinyint', { name: 'staff_id', unsigned: true })
  staffId!: number;

  @ManyToOne(() => Staff, { nullable: false })
  @JoinColumn({ name: 'staff_id' })
  staff?: Staff;

  @Column(lastUpdateColumn())
  lastUpdate!: Date;

  @OneToMany(() => Payment, (payment) => payment.rental)
  payments?: Payment[];
}
