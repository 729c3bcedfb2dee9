// npm run bench:stream [-- --quick]
import assert from 'node:assert/strict';
import { LessThanOrEqual, type FindManyOptions } from 'typeorm';
import { number, printTable, withSpread } from './harness/report';
import { figureOf } from './harness/rounds';
import { inTurns, isQuick, isRight, liveBytes, Person, run, withPeople, type People } from './memory/people';

const SIZES = isQuick ? [20_000, 200_000] : [100_000, 1_000_000];
const COUNT = SIZES[1];
const ROUNDS = isQuick ? 1 : 5;
const SAMPLES = 5;
const HOT_IDS = Array.from({ length: 1000 }, (_, at) => at + 1);

type Walk = (size: number) => Promise<AsyncIterable<Person> | Person[]>;

/** The rows a second, or with `weighs` the most live memory that it adds, in MiB. Collecting would spoil the time. */
async function walk(start: Walk, size: number, weighs: boolean): Promise<number> {
  const before = liveBytes();
  const startedAt = performance.now();
  let peak = 0;
  let seen = 0;
  let sum = 0;
  for await (const person of await start(size)) {
    assert(isRight(person, COUNT));
    sum += person.id;
    if (seen++ % (size / SAMPLES) === 500 && weighs) peak = Math.max(peak, liveBytes() - before);
  }
  const seconds = (performance.now() - startedAt) / 1000;
  assert.deepEqual([seen, sum], [size, (size * (size + 1)) / 2]);
  return weighs ? peak / 2 ** 20 : size / seconds;
}

async function measure({ plain, open }: People): Promise<void> {
  const factory = await open({ cache: { maxBytes: 2 ** 20, entities: { Person: true } } });
  const people = factory.getRepository(Person);
  await people.findByIds(HOT_IDS);
  const upTo = (size: number): FindManyOptions<Person> => ({ where: { id: LessThanOrEqual(size) } });
  const walks: Record<string, Walk> = {
    'stream()': async (size) => people.stream(upTo(size)),
    'stream(), by salary': async (size) => people.stream({ ...upTo(size), order: { salary: 'ASC' } }),
    "TypeORM's find()": (size) => plain.getRepository(Person).find(upTo(size)),
  };
  const each = async (size: number, weighs: boolean) =>
    (
      await inTurns(
        ROUNDS,
        Object.values(walks).map((start) => () => walk(start, size, weighs)),
      )
    ).map(figureOf);

  const [small, large, speed] = [await each(SIZES[0], true), await each(SIZES[1], true), await each(SIZES[1], false)];
  assert(
    HOT_IDS.every((id) => factory.cache.contains(Person, id)),
    'A stream pushed a hot row out.',
  );
  await factory.close();

  printTable(
    `Live memory while walking a table, median of ${ROUNDS} rounds (flat is a growth near 1; the rows grow 10×)`,
    [
      ['Walk', ...SIZES.map((size) => `${number(size)} rows, MiB`), 'Growth', 'Rows a second'],
      ...Object.keys(walks).map((name, at) => [
        name,
        withSpread(small[at]),
        withSpread(large[at]),
        `${number(large[at].median / small[at].median)}×`,
        withSpread(speed[at]),
      ]),
    ],
  );
}

run(() => withPeople(COUNT, measure));
