import { Cacheable } from 'dormouse-orm';
import { Column, Entity, JoinColumn, ManyToOne, PrimaryColumn } from 'typeorm';
import { Category } from './category';
import { Film } from './film';
import { lastUpdateColumn } from './last-update';

/** The join table of `Film.categories`, mapped for its own column. */
@Entity('film_category', { synchronize: false })
@Cacheable()
export class FilmCategory {
  @PrimaryColumn('smallint', { name: 'film_id', unsigned: true })
  filmId!: number;

  @ManyToOne(() => Film, { nullable: false })
  @JoinColumn({ name: 'film_id' })
  film?: Film;

  @PrimaryColumn('tinyint', { name: 'category_id', unsigned: true })
  categoryId!: number;

  @ManyToOne(() => Category, { nullable: false })
  @JoinColumn({ name: 'category_id' })
  category?: Category;

  @Column(lastUpdateColumn())
  lastUpdate!: Date;
}
