import { Cacheable } from 'dormouse-orm';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';

@Entity('shop_users')
@Cacheable()
export class User {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column('varchar', { length: 100 })
  name!: string;

  @Column('varchar', { length: 190, unique: true })
  email!: string;
}
