import { Cacheable } from 'dormouse-orm';
import { Column, Entity, JoinColumn, ManyToOne, OneToMany, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';

@Entity('shelf')
@Cacheable()
export class Shelf {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
  @OneToMany(() => Item, (item) => item.shelf) items?: Item[];
}

@Entity('item')
@Cacheable()
export class Item {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
  @Column('int', { nullable: true }) shelfId!: number | null;
  @ManyToOne(() => Shelf, (shelf) => shelf.items, { onDelete: 'CASCADE' })
  @JoinColumn({ name: 'shelfId' })
  shelf?: Shelf;
}

/** `Item` as an earlier release knew it: the same table and region, and one column less. */
@Entity('item')
@Cacheable({ region: 'Item' })
export class OldItem {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
}

@Entity('code')
@Cacheable()
export class Code {
  @PrimaryColumn('varchar', { length: 40 }) code!: string;
  @Column('varchar') name!: string;
}

@Entity('sample')
@Cacheable()
export class Sample {
  @PrimaryColumn('int') id!: number;
  @Column('date') day!: string;
  @Column('datetime', { precision: 6 }) at!: Date;
  @Column('bigint') big!: string;
  @Column('decimal', { precision: 12, scale: 2 }) price!: string;
  @Column('float') ratio!: number;
  @Column('double') exact!: number;
  @Column('blob') bytes!: Buffer;
  @Column('boolean') flag!: boolean;
  @Column('json', { nullable: true }) data!: unknown;
  @Column('text') text!: string;
}

export const entities = [Shelf, Item, Code, Sample];
