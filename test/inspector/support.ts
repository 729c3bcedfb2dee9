import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Cacheable } from 'dormouse-orm';
import { Column, Entity, JoinColumn, ManyToOne, PrimaryGeneratedColumn, VersionColumn } from 'typeorm';

export const TOKEN = 'cheese-and-acorns';

@Entity()
@Cacheable()
export class Member {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
  @Column('varchar', { select: false, nullable: true }) password?: string;
  /** Rows hold it, because a relation needs it. */
  @Column('varchar', { select: false, nullable: true, unique: true, length: 40 }) apiKey?: string;
}

@Entity()
@Cacheable({ region: 'devices' })
export class Device {
  @PrimaryGeneratedColumn() id!: number;
  @ManyToOne(() => Member) @JoinColumn({ referencedColumnName: 'apiKey' }) member?: Member;
}

@Entity()
export class Visit {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') page!: string;
  @VersionColumn({ type: 'int', default: 1 }) version!: number;
}

export const entities = [Member, Device, Visit];

export interface Served {
  readonly url: string;
  close(): Promise<void>;
}

export async function serve(listener: RequestListener): Promise<Served> {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    async close() {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
