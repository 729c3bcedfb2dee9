import { Cacheable } from 'dormouse-orm';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
import { lastUpdateColumn } from './last-update';

@Entity('language', { synchronize: false })
@Cacheable()
export class Language {
  @PrimaryGeneratedColumn({ name: 'language_id', type: 'tinyint', unsigned: true })
  id!: number;

  @Column('char', { length: 20 })
  name!: string;

  @Column(lastUpdateColumn())
  lastUpdate!: Date;
}
