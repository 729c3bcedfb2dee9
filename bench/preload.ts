// npm run bench:preload [-- --quick]
import assert from 'node:assert/strict';
import { createConnection } from 'mysql2/promise';
import type { Repository } from 'typeorm';
import { printTable, verdict, withSpread } from './harness/report';
import { figureOf } from './harness/rounds';
import { measureCacheHeap } from './memory/cache-heap';
import { inTurns, isQuick, isRight, PEOPLE_IN_ORG, Person, run, withPeople, type People } from './memory/people';

const COUNT = 100_000;
const ROUNDS = isQuick ? 5 : 15;
/** On a slow machine a round must still be long enough for the compiler to have done its work. */
const LEAST_CALLS = 500;
const ROUND_MS = isQuick ? 150 : 500;

async function measure({ url, plain, open }: People): Promise<void> {
  const factory = await open({ cache: { entities: { Person: { preload: true } } } });
  const raw = await createConnection(url);

  const timed = async <T>(work: () => Promise<T>, check: (result: T) => void): Promise<number> => {
    // As at start-up, there is no earlier copy to collect.
    await factory.cache.clear();
    globalThis.gc?.();
    const start = performance.now();
    const result = await work();
    const elapsed = performance.now() - start;
    check(result);
    return elapsed;
  };
  const [read, preloading] = (
    await inTurns(ROUNDS, [
      () =>
        timed(
          () => raw.query('SELECT * FROM person'),
          ([rows]) => assert.equal((rows as Person[]).filter((row) => isRight(row, COUNT)).length, COUNT),
        ),
      () =>
        timed(
          () => factory.cache.warm(Person),
          (rows) => assert.equal(rows, COUNT),
        ),
    ])
  ).map(figureOf);

  await factory.cache.warm(Person);
  let asked = 0;
  /** Only the calls are timed, so that checking each row costs neither side anything. */
  const filter = (people: Repository<Person>) => async (): Promise<number> => {
    let calls = 0;
    let elapsed = 0;
    for (; elapsed < ROUND_MS || calls < LEAST_CALLS; calls++) {
      const orgId = (++asked * 1237) % (COUNT / PEOPLE_IN_ORG);
      const start = performance.now();
      const found = await people.findBy({ orgId });
      elapsed += performance.now() - start;
      assert.equal(new Set(found.map(({ id }) => id)).size, PEOPLE_IN_ORG);
      assert(found.every((person) => person instanceof Person && person.orgId === orgId && isRight(person, COUNT)));
    }
    return (1000 * elapsed) / calls;
  };
  const { statements } = factory.statistics();
  const [typeorm, dormouse] = (
    await inTurns(ROUNDS, [filter(plain.getRepository(Person)), filter(factory.getRepository(Person))])
  ).map(figureOf);
  assert.equal(factory.statistics().statements, statements);
  await Promise.all([raw.end(), factory.close()]);

  printTable(`A preloaded table of ${COUNT} rows, median of ${ROUNDS} rounds`, [
    ['Job', 'Against', 'It', 'Dormouse', 'Ratio'],
    [
      'Indexed filter, 20 rows, µs',
      'TypeORM, uncached',
      withSpread(typeorm),
      withSpread(dormouse),
      verdict(typeorm.median / dormouse.median, 20, 'at least'),
    ],
    [
      'Preloading with indexes, ms',
      'mysql2, one SELECT',
      withSpread(read),
      withSpread(preloading),
      verdict(preloading.median / read.median, 2, 'at most'),
    ],
  ]);
}

run(() =>
  withPeople(COUNT, async (people) => {
    await measure(people);
    await measureCacheHeap(people, COUNT);
  }),
);
