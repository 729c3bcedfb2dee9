import { Cacheable } from 'dormouse-orm';
import { Column, Entity, PrimaryColumn } from 'typeorm';

/** Written only by the triggers on `film`. */
@Entity('film_text', { synchronize: false })
@Cacheable()
export class FilmText {
  @PrimaryColumn('smallint', { name: 'film_id' })
  filmId!: number;

  @Column('varchar', { length: 255 })
  title!: string;

  @Column('text', { nullable: true })
  description!: string | null;
}
