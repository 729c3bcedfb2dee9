import { Cacheable } from 'dormouse-orm';
import { Column, Entity, OneToMany, PrimaryGeneratedColumn } from 'typeorm';
import { City } from './city';
import { lastUpdateColumn } from './last-update';

@Entity('country', { synchronize: false })
@Cacheable()
export class Country {
  @PrimaryGeneratedColumn({ name: 'country_id', type: 'smallint', unsigned: true })
  id!: number;

  @Column('varchar', { length: 50 })
  country!: string;

  @Column(lastUpdateColumn())
  lastUpdate!: Date;

  @OneToMany(() => City, (city) => city.country)
  cities?: City[];
}
