import { Cacheable } from 'dormouse-orm';
import { Column, Entity, JoinColumn, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { Country } from './country';
import { lastUpdateColumn } from './last-update';

@Entity('city', { synchronize: false })
@Cacheable()
export class City {
  @PrimaryGeneratedColumn({ name: 'city_id', type: 'smallint', unsigned: true })
  id!: number;

  @Column('varchar', { length: 50 })
  city!: string;

  @Column('smallint', { name: 'country_id', unsigned: true })
  countryId!: number;

  @ManyToOne(() => Country, (country) => country.cities, { nullable: false })
  @JoinColumn({ name: 'country_id' })
  country?: Country;

  @Column(lastUpdateColumn())
  lastUpdate!: Date;
}
