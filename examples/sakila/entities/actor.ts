import { Cacheable } from 'dormouse-orm';
import { Column, Entity, ManyToMany, PrimaryGeneratedColumn } from 'typeorm';
import { Film } from './film';
import { lastUpdateColumn } from './last-update';

@Entity('actor', { synchronize: false })
@Cacheable()
export class Actor {
  @PrimaryGeneratedColumn({ name: 'actor_id', type: 'smallint', unsigned: true })
  id!: number;

  @Column('varchar', { name: 'first_name', length: 45 })
  firstName!: string;

  @Column('varchar', { name: 'last_name', length: 45 })
  lastName!: string;

  @Column(lastUpdateColumn())
  lastUpdate!: Date;

  @ManyToMany(() => Film, (film) => film.actors)
  films?: Film[];
}
