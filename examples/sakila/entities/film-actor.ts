import { Cacheable } from 'dormouse-orm';
import { Column, Entity, JoinColumn, ManyToOne, PrimaryColumn } from 'typeorm';
import { Actor } from './actor';
import { Film } from './film';
import { lastUpdateColumn } from './last-update';

/** The join table of `Film.actors`, mapped for its own column. */
@Entity('film_actor', { synchronize: false })
@Cacheable()
export class FilmActor {
  @PrimaryColumn('smallint', { name: 'actor_id', unsigned: true })
  actorId!: number;

  @ManyToOne(() => Actor, { nullable: false })
  @JoinColumn({ name: 'actor_id' })
  actor?: Actor;

  @PrimaryColumn('smallint', { name: 'film_id', unsigned: true })
  filmId!: number;

  @ManyToOne(() => Film, { nullable: false })
  @JoinColumn({ name: 'film_id' })
  film?: Film;

  @Column(lastUpdateColumn())
  lastUpdate!: Date;
}
