import { createSessionFactory, type SessionFactory, type Settings } from 'dormouse-orm';
import { Column, DataSource, Entity, Index, PrimaryColumn } from 'typeorm';
import { createScratchDatabase, startMariaDb } from '../../test/support';

export const isQuick = process.argv.includes('--quick');
export const PEOPLE_IN_ORG = 20;

@Entity()
export class Person {
  @PrimaryColumn('int') id!: number;
  @Index() @Column('int') orgId!: number;
  @Column('varchar') name!: string;
  @Column('double') salary!: number;
}

export interface People {
  readonly url: string;
  readonly plain: DataSource;
  open(settings?: Settings): Promise<SessionFactory>;
}

/** Runs `work` on a private MariaDB. Person n is in org n mod (count / 20), so that an org's rows lie far apart. */
export async function withPeople(count: number, work: (people: People) => Promise<void>): Promise<void> {
  const server = await startMariaDb({ args: ['--innodb-buffer-pool-size=256M'] });
  try {
    const { url } = await createScratchDatabase(server.url);
    const options = { type: 'mariadb', url, entities: [Person] } as const;
    const plain = await new DataSource({ ...options, entities: [Person], synchronize: true }).initialize();
    try {
      await plain.query(
        `INSERT INTO person SELECT seq, seq % ${count / PEOPLE_IN_ORG}, CONCAT('Person number ', seq), ` +
          `30000.5 + seq * 7919 % 90000 FROM seq_1_to_${count}`,
      );
      await plain.query('ANALYZE TABLE person');
      await work({
        url,
        plain,
        open: (settings) => createSessionFactory({ ...options, entities: [Person] }, settings),
      });
    } finally {
      await plain.destroy();
    }
  } finally {
    await server.stop();
  }
}

export function isRight(person: Person, count: number): boolean {
  const { id, orgId, name, salary } = person;
  return (
    orgId === id % (count / PEOPLE_IN_ORG) &&
    name === `Person number ${id}` &&
    salary === 30000.5 + ((id * 7919) % 90000)
  );
}

/** Live bytes, with those of Buffers. */
export function liveBytes(): number {
  if (!globalThis.gc) throw new Error('Run this with --expose-gc.');
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** Takes the contenders in turn, each round from another start. The first round only warms them up. */
export async function inTurns(rounds: number, contenders: readonly (() => Promise<number>)[]): Promise<number[][]> {
  const samples = contenders.map((): number[] => []);
  for (let round = 0; round <= rounds; round++) {
    for (let turn = 0; turn < contenders.length; turn++) {
      const at = (round + turn) % contenders.length;
      const sample = await contenders[at]();
      if (round > 0) samples[at].push(sample);
    }
  }
  return samples;
}

export function run(main: () => Promise<void>): void {
  main().catch((error: unknown) => {
    console.error(error);
    process.exitCode = 1;
  });
}
