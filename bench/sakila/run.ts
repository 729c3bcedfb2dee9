import { loadSakila } from '../../test/support/sakila';
import type { Panel } from '../harness/chart';
import { Contender, type Servers } from '../harness/contender';
import { number, printTable, verdict, withSpread } from '../harness/report';
import { figureOf, interleave } from '../harness/rounds';
import type { Round } from './workload';

const ENTRANTS = [
  ['Dormouse', 'dormouse', 'cached'],
  ['Dormouse, no cache', 'dormouse', ''],
  ['TypeORM, same calls', 'typeorm', 'usual'],
  ['TypeORM, tuned', 'typeorm', ''],
  ['TypeORM, Redis cache', 'typeorm', 'cached'],
  ['MikroORM', 'mikro-orm', ''],
  ['MikroORM, result cache', 'mikro-orm', 'cached'],
  ['Drizzle', 'drizzle', ''],
  ['Floor', 'floor', ''],
];

const SECONDS = 1.5;

export async function runSakila(servers: Servers, rounds: number): Promise<Panel> {
  const contenders: Contender<Round>[] = [];
  let samples: Round[][];
  try {
    for (const [name, file, variant] of ENTRANTS) {
      const { url } = await loadSakila({ url: servers.mysql });
      contenders.push(
        await Contender.start(name, `sakila/${file}`, { ...servers, mysql: url }, [String(SECONDS), variant]),
      );
    }
    samples = await interleave(
      contenders.map((contender) => ({ contender, job: 'round' })),
      Math.min(rounds, 4),
      rounds,
    );
  } finally {
    await Promise.all(contenders.map((contender) => contender.stop()));
  }

  const results = samples.map((own, at) => {
    const total = (field: keyof Round) => own.reduce((sum, round) => sum + round[field], 0);
    return {
      name: contenders[at].name,
      perSecond: figureOf(own.map((round) => round.perSecond)),
      p99: figureOf(own.map((round) => round.p99)),
      statements: (1000 * total('statements')) / total('requests'),
      selects: (1000 * total('selects')) / total('requests'),
      stale: `${total('staleReads').toLocaleString('en-US')} of ${total('requests').toLocaleString('en-US')}`,
    };
  });
  printTable('Sakila, 32 clients', [
    ['Contender', 'Requests a second', 'p99, ms', 'Statements per 1,000', 'Of them SELECTs', 'Stale requests'],
    ...results.map((each) => [
      each.name,
      withSpread(each.perSecond),
      withSpread(each.p99),
      number(each.statements),
      number(each.selects),
      each.stale,
    ]),
  ]);
  const [own] = results;
  printTable('Dormouse against uncached TypeORM', [
    ['Against', 'Throughput', 'Fewer statements'],
    ...results
      .filter(({ name }) => /^TypeORM, (same|tuned)/.test(name))
      .map((other) => [
        other.name,
        verdict(own.perSecond.median / other.perSecond.median, 10, 'at least'),
        verdict(other.statements / own.statements, 10, 'at least'),
      ]),
  ]);
  return {
    title: 'Sakila, requests a second (more is better)',
    bars: results.map(({ name, perSecond }) => ({ name, value: perSecond.median })),
  };
}
