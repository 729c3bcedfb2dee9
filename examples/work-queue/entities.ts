import { Column, Entity, Index, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';

/** Adds up the squares from 1 to `steps`, one step at a time. */
@Entity('jobs')
export class Job {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column('int')
  steps!: number;

  @Index()
  @Column('boolean', { default: false })
  done!: boolean;
}

/** It has no foreign key to its job: the check of that key would wait for the lock that the worker itself holds. */
@Entity('checkpoints')
export class Checkpoint {
  @PrimaryColumn('int')
  jobId!: number;

  @Column('int')
  step!: number;

  @Column('int')
  sum!: number;
}

@Entity('results')
export class Result {
  @PrimaryGeneratedColumn()
  id!: number;

  @Column('int')
  jobId!: number;

  @Column('int')
  sum!: number;

  @Column('varchar', { length: 32 })
  worker!: string;
}

export const queueEntities = [Job, Checkpoint, Result];
