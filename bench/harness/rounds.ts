import type { Contender } from './contender';

export interface Figure {
  readonly median: number;
  /** Half the range between the quartiles, as a share of the median. */
  readonly spread: number;
}

export function quantile(sorted: ArrayLike<number>, share: number): number {
  const position = (sorted.length - 1) * share;
  const below = sorted[Math.floor(position)];
  return below + (sorted[Math.ceil(position)] - below) * (position % 1);
}

export function figureOf(samples: readonly number[]): Figure {
  const sorted = samples.toSorted((a, b) => a - b);
  const median = quantile(sorted, 0.5);
  return { median, spread: (quantile(sorted, 0.75) - quantile(sorted, 0.25)) / 2 / median };
}

/** Takes the entrants in turn, each round from another start, so that a slow spell of the machine hits them all. */
export async function interleave<Result>(
  entrants: readonly { contender: Contender<Result>; job: string }[],
  warmUps: number,
  rounds: number,
): Promise<Result[][]> {
  const results = entrants.map((): Result[] => []);
  for (let round = 0; round < warmUps + rounds; round++) {
    for (let turn = 0; turn < entrants.length; turn++) {
      const at = (round + turn) % entrants.length;
      const result = await entrants[at].contender.run(entrants[at].job);
      if (round >= warmUps) results[at].push(result);
    }
  }
  return results;
}
