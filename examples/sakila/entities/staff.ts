import { Cacheable } from 'dormouse-orm';
import { Column, Entity, JoinColumn, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { Address } from './address';
import { lastUpdateColumn } from './last-update';
import { Store } from './store';

@Entity('staff', { synchronize: false })
@Cacheable()
export class Staff {
  @PrimaryGeneratedColumn({ name: 'staff_id', type: 'tinyint', unsigned: true })
  id!: number;

  @Column('varchar', { name: 'first_name', length: 45 })
  firstName!: string;

  @Column('varchar', { name: 'last_name', length: 45 })
  lastName!: string;

  @Column('smallint', { name: 'address_id', unsigned: true })
  addressId!: number;

  @ManyToOne(() => Address, { nullable: false })
  @JoinColumn({ name: 'address_id' })
  address?: Address;

  @Column('blob', { nullable: true })
  picture!: Buffer | null;

  @Column('varchar', { length: 50, nullable: true })
  email!: string | null;

  @Column('tinyint', { name: 'store_id', unsigned: true })
  storeId!: number;

  @ManyToOne(() => Store, { nullable: false })
  @JoinColumn({ name: 'store_id' })
  store?: Store;

  @Column('boolean', { default: true })
  active!: boolean;

  @Column('varchar', { length: 16 })
  username!: string;

  @Column('varchar', { length: 40, select: false, nullable: true })
  password?: string | null;

  @Column(lastUpdateColumn())
  lastUpdate!: Date;
}
