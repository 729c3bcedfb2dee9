import { Cacheable } from 'dormouse-orm';
import {
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { Actor } from './actor';
import { Category } from './category';
import { Inventory } from './inventory';
import { Language } from './language';
import { lastUpdateColumn } from './last-update';

const RATINGS = ['G', 'PG', 'PG-13', 'R', 'NC-17'] as const;
const FEATURES = ['Trailers', 'Commentaries', 'Deleted Scenes', 'Behind the Scenes'] as const;

@Entity('film', { synchronize: false })
@Cacheable()
export class Film {
  @PrimaryGeneratedColumn({ name: 'film_id', type: 'smallint', unsigned: true })
  id!: number;

  @Column('varchar', { length: 255 })
  title!: string;

  @Column('text', { nullable: true })
  description!: string | null;

  @Column('year', { name: 'release_year', nullable: true })
  releaseYear!: number | null;

  @Column('tinyint', { name: 'language_id', unsigned: true })
  languageId!: number;

  @ManyToOne(() => Language, { nullable: false })
  @JoinColumn({ name: 'language_id' })
  language?: Language;

  @Column('tinyint', { name: 'original_language_id', unsigned: true, nullable: true })
  originalLanguageId!: number | null;

  @ManyToOne(() => Language)
  @JoinColumn({ name: 'original_language_id' })
  originalLanguage?: Language | null;

  @Column('tinyint', { name: 'rental_duration', unsigned: true, default: 3 })
  rentalDuration!: number;

  @Column('decimal', { name: 'rental_rate', precision: 4, scale: 2, default: '4.99' })
  rentalRate!: string;

  @Column('smallint', { unsigned: true, nullable: true })
  length!: number | null;

  @Column('decimal', { name: 'replacement_cost', precision: 5, scale: 2, default: '19.99' })
  replacementCost!: string;

  @Column('enum', { enum: RATINGS, default: 'G', nullable: true })
  rating!: (typeof RATINGS)[number] | null;

  @Column('set', { name: 'special_features', enum: FEATURES, nullable: true })
  specialFeatures!: (typeof FEATURES)[number][] | null;

  @Column(lastUpdateColumn())
  lastUpdate!: Date;

  @ManyToMany(() => Actor, (actor) => actor.films)
  @JoinTable({
    name: 'film_actor',
    joinColumn: { name: 'film_id' },
    inverseJoinColumn: { name: 'actor_id' },
    synchronize: false,
  })
  actors?: Actor[];

  @ManyToMany(() => Category, (category) => category.films)
  @JoinTable({
    name: 'film_category',
    joinColumn: { name: 'film_id' },
    inverseJoinColumn: { name: 'category_id' },
    synchronize: false,
  })
  categories?: Category[];

  @OneToMany(() => Inventory, (inventory) => inventory.film)
  copies?: Inventory[];
}
