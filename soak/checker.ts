import type { SessionFactory } from 'dormouse-orm';
import { Account, ACCOUNTS, OPENING_BALANCE, POISON } from './bank';

/** Plain numbers, so that the tallies of several processes can be added up. */
export class Tally {
  reads = 0;
  transfers = 0;
  /** Transfers whose COMMIT was never answered. */
  unknown = 0;
  rollbacks = 0;
  /** Calls that failed because of a fault or a conflict. */
  failures = 0;
  staleReads = 0;
  dirtyReads = 0;
  /** Errors that neither a fault nor a conflict explains. */
  surprises = 0;
}

/** Judges each read against what was known to be committed when it began. */
export class Checker {
  readonly tally = new Tally();
  /** The first few broken promises, in words. */
  readonly findings: string[] = [];
  readonly #floors = new Int32Array(ACCOUNTS + 1);

  /** The oldest version that a read beginning now may return. */
  floor(id: number): number {
    return this.#floors[id];
  }

  /** A commit of this version has returned, or a read has seen it. */
  raise(id: number, version: number): void {
    if (version > this.#floors[id]) this.#floors[id] = version;
  }

  /** `floor` was taken before the read began. */
  judge(id: number, account: Account | null | undefined, floor: number): void {
    this.tally.reads++;
    if (!account || account.version < floor) {
      this.report('staleReads', `Account#${id} was read at version ${account?.version}, after version ${floor}.`);
    } else if (account.balance === POISON) {
      this.report('dirtyReads', `Account#${id} showed a balance that was never committed.`);
    } else {
      this.raise(id, account.version);
    }
  }

  report(kind: 'staleReads' | 'dirtyReads' | 'surprises', finding: string): void {
    this.tally[kind]++;
    if (this.findings.length < 10) this.findings.push(finding);
  }
}

/** Runs SQL on a connection that Dormouse knows nothing of. */
export type Outside = <T>(sql: string) => Promise<T>;

/** Once the work has stopped: accounts that disagree with the journal, plus transfers missing from it or extra in it. */
export async function countLostUpdates(outside: Outside, tally: Pick<Tally, 'transfers' | 'unknown'>): Promise<number> {
  const [{ wrong, journalled }] = await outside<{ wrong: number; journalled: number }[]>(`
    SELECT COUNT(*) AS wrong, (SELECT COUNT(*) FROM transfer) AS journalled
    FROM account LEFT JOIN (
      SELECT id, SUM(amount) AS net, COUNT(*) AS moves
      FROM (SELECT payee AS id, amount FROM transfer UNION ALL SELECT payer, -amount FROM transfer) sides GROUP BY id
    ) sums USING (id)
    WHERE balance <> ${OPENING_BALANCE} + COALESCE(net, 0) OR version <> 1 + COALESCE(moves, 0)`);
  const missing = Math.max(0, tally.transfers - journalled);
  const extra = Math.max(0, journalled - tally.transfers - tally.unknown);
  return Number(wrong) + missing + extra;
}

/** Once the work has stopped: every account, through the caches, must be what the database holds. */
export async function checkCaches(factory: SessionFactory, outside: Outside, checker: Checker): Promise<void> {
  const accounts = factory.getRepository(Account);
  for (const { id, version } of await outside<Account[]>('SELECT id, version FROM account')) {
    checker.judge(id, await accounts.findById(id), version);
  }
}
