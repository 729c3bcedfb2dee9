import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';

abstract class Columns {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') sku!: string;
  @Column('varchar') name!: string;
  @Column('decimal', { precision: 10, scale: 2 }) price!: string;
  @Column('int') stock!: number;
  @Column('boolean') active!: boolean;
  @Column('varchar', { nullable: true }) note!: string | null;
  @Column('datetime') createdAt!: Date;
}

@Entity('item')
export class StoredItem extends Columns {}

/** The same table, so a flush of StoredItem pays for marking its rows. */
@Entity('item')
export class CachedItem extends Columns {}

@Entity('new_item')
export class InsertedItem extends Columns {}

export const entities = [StoredItem, CachedItem, InsertedItem];
