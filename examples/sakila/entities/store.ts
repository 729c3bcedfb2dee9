import { Cacheable } from 'dormouse-orm';
import { Column, Entity, JoinColumn, ManyToOne, OneToOne, PrimaryGeneratedColumn } from 'typeorm';
import { Address } from './address';
import { lastUpdateColumn } from './last-update';
import { Staff } from './staff';

@Entity('store', { synchronize: false })
@Cacheable()
export class Store {
  @PrimaryGeneratedColumn({ name: 'store_id', type: 'tinyint', unsigned: true })
  id!: number;

  @Column('tinyint', { name: 'manager_staff_id', unsigned: true })
  managerStaffId!: number;

  // The column is NOT NULL, but TypeORM refuses a cycle of required relations, and a manager belongs to a store.
  @OneToOne(() => Staff)
  @JoinColumn({ name: 'manager_staff_id' })
  manager?: Staff;

  @Column('smallint', { name: 'address_id', unsigned: true })
  addressId!: number;

  @ManyToOne(() => Address, { nullable: false })
  @JoinColumn({ name: 'address_id' })
  address?: Address;

  @Column(lastUpdateColumn())
  lastUpdate!: Date;
}
