import { Cacheable } from 'dormouse-orm';
import { Column, Entity, OneToMany, PrimaryGeneratedColumn } from 'typeorm';
import { City } from './city';

@Entity('country', { synchronize: false })
@Cacheable()
export class Country {
  @PrimaryGeneratedColumn({ name: 'country_id', type: 'smallint', unsigned: true })
  id!: number;

  @Column('varchar', { length: 50 })
  country!: string;

  @Column({
    type: 'timestamp',
    name: 'last_update',
    insert: false,
    update: false,
    default: () => 'CURRENT_TIMESTAMP',
    onUpdate: 'CURRENT_TIMESTAMP',
  })
  lastUpdate!: Date;

  @OneToMany(() => City, (city) => city.country)
  cities?: City[];
}
