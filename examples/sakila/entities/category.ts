import { Cacheable } from 'dormouse-orm';
import { Column, Entity, ManyToMany, PrimaryGeneratedColumn } from 'typeorm';
import { Film } from './film';
import { lastUpdateColumn } from './last-update';

@Entity('category', { synchronize: false })
@Cacheable()
export class Category {
  @PrimaryGeneratedColumn({ name: 'category_id', type: 'tinyint', unsigned: true })
  id!: number;

  @Column('varchar', { length: 25 })
  name!: string;

  @Column(lastUpdateColumn())
  lastUpdate!: Date;

  @ManyToMany(() => Film, (film) => film.categories)
  films?: Film[];
}
