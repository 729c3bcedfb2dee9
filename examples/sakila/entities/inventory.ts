import { Cacheable } from 'dormouse-orm';
import { Column, Entity, JoinColumn, ManyToOne, OneToMany, PrimaryGeneratedColumn } from 'typeorm';
import { Film } from './film';
import { lastUpdateColumn } from './last-update';
import { Rental } from './rental';
import { Store } from './store';

/** One copy of a film, in one store. */
@Entity('inventory', { synchronize: false })
@Cacheable()
export class Inventory {
  @PrimaryGeneratedColumn({ name: 'inventory_id', type: 'mediumint', unsigned: true })
  id!: number;

  @Column('smallint', { name: 'film_id', unsigned: true })
  filmId!: number;

  @ManyToOne(() => Film, (film) => film.copies, { nullable: false })
  @JoinColumn({ name: 'film_id' })
  film?: Film;

  @Column('tinyint', { name: 'store_id', unsigned: true })
  storeId!: number;

  @ManyToOne(() => Store, { nullable: false })
  @JoinColumn({ name: 'store_id' })
  store?: Store;

  @Column(lastUpdateColumn())
  lastUpdate!: Date;

  @OneToMany(() => Rental, (rental) => rental.inventory)
  rentals?: Rental[];
}
