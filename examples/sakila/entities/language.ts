import { Cacheable } from 'dormouse-orm';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';

@Entity('language', { synchronize: false })
@Cacheable()
export class Language {
  @PrimaryGeneratedColumn({ name: 'language_id', type: 'tinyint', unsigned: true })
  id!: number;

  @Column('char', { length: 20 })
  name!: string;

  @Column({
    type: 'timestamp',
    name: 'last_update',
    insert: false,
    update: false,
    default: () => 'CURRENT_TIMESTAMP',
    onUpdate: 'CURRENT_TIMESTAMP',
  })
  lastUpdate!: Date;
}
