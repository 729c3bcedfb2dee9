import { Cacheable } from 'dormouse-orm';
import { Column, Entity, JoinColumn, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { City } from './city';
import { lastUpdateColumn } from './last-update';

/** The `location` column exists on MySQL and not on MariaDB, so it is not mapped. */
@Entity('address', { synchronize: false })
@Cacheable()
export class Address {
  @PrimaryGeneratedColumn({ name: 'address_id', type: 'smallint', unsigned: true })
  id!: number;

  @Column('varchar', { length: 50 })
  address!: string;

  @Column('varchar', { length: 50, nullable: true })
  address2!: string | null;

  @Column('varchar', { length: 20 })
  district!: string;

  @Column('smallint', { name: 'city_id', unsigned: true })
  cityId!: number;

  @ManyToOne(() => City, { nullable: false })
  @JoinColumn({ name: 'city_id' })
  city?: City;

  @Column('varchar', { name: 'postal_code', length: 10, nullable: true })
  postalCode!: string | null;

  @Column('varchar', { length: 20 })
  phone!: string;

  @Column(lastUpdateColumn())
  lastUpdate!: Date;
}
