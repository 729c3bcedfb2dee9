import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { DormouseError, type Repository, type SessionFactory } from 'dormouse-orm';
import { QueryFailedError } from 'typeorm';
import { Account, ACCOUNTS, BRANCH_SIZE, branchOf, ibanOf, POISON, Transfer } from './bank';
import type { Checker } from './checker';

const READS_PER_TRANSFER = 200;
const HOT_ACCOUNTS = 30;
const EXPECTED_CODES = ['OPTIMISTIC_LOCK', 'CONNECTION_FAILED', 'CONNECTION_TIMEOUT', 'TRANSACTION_ABORTED'];
const DEADLOCK = 1213;
const LOCK_WAIT_TIMEOUT = 1205;

type Move = Omit<Transfer, 'id'>;
class ChangeOfMind extends Error {}

const upTo = (count: number): number => 1 + Math.floor(Math.random() * count);
/** A few accounts get a share of everything, so that reads and writes meet. */
const anyAccount = (): number => upTo(Math.random() < 0.1 ? HOT_ACCOUNTS : ACCOUNTS);

/** Moves money and reads balances, in each way that an application might. */
export class Worker {
  readonly #factory: SessionFactory;
  readonly #accounts: Repository<Account>;
  readonly #checker: Checker;

  constructor(factory: SessionFactory, checker: Checker) {
    this.#factory = factory;
    this.#accounts = factory.getRepository(Account);
    this.#checker = checker;
  }

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.#transfer().catch(this.#failed);
      for (let count = 1; count <= READS_PER_TRANSFER && !signal.aborted; count++) {
        await this.#read(anyAccount()).catch(this.#failed);
        // Hits never wait, and would keep the other workers' replies from being read.
        if (count % 20 === 0) await nextTurn();
      }
    }
  }

  async #read(id: number): Promise<void> {
    const way = Math.random();
    if (way < 0.01) return this.#readBranch(branchOf(id));
    const floor = this.#checker.floor(id);
    let account: Account | null;
    if (way < 0.8) account = await this.#accounts.findById(id);
    else if (way < 0.9) account = await this.#accounts.findOneBy({ iban: ibanOf(id) });
    else account = await this.#factory.withSession((session) => session.get(Account, id));
    this.#checker.judge(id, account, floor);
  }

  async #readBranch(branch: number): Promise<void> {
    const ids = Array.from({ length: BRANCH_SIZE }, (_, at) => branch * BRANCH_SIZE + at + 1);
    const floors = ids.map((id) => this.#checker.floor(id));
    const found = await this.#accounts.find({ where: { branch }, order: { id: 'ASC' }, cache: true });
    ids.forEach((id, at) => this.#checker.judge(id, found[at], floors[at]));
  }

  async #transfer(): Promise<void> {
    const move = { payer: anyAccount(), payee: anyAccount(), amount: upTo(100) };
    if (move.payer === move.payee) return;
    const way = Math.random();
    if (way < 0.05) return this.#rollBack(move.payer);
    const written = await (way < 0.7 ? this.#byEdits(move) : way < 0.85 ? this.#inBulk(move) : this.#byTypeorm(move));
    this.#checker.tally.transfers++;
    for (const { id, version } of written) this.#checker.raise(id, version);
  }

  #byEdits(move: Move): Promise<Account[]> {
    return this.#factory.transaction(
      async (session) => {
        const [payer, payee] = (await session.getMany(Account, [move.payer, move.payee])) as Account[];
        payer.balance -= move.amount;
        payee.balance += move.amount;
        session.persist(Object.assign(new Transfer(), move));
        return [payer, payee];
      },
      { retries: 5 },
    );
  }

  #inBulk(move: Move): Promise<Account[]> {
    return this.#factory.transaction(
      async (session) => {
        await this.#accounts.decrement({ id: move.payer }, 'balance', move.amount);
        await this.#accounts.increment({ id: move.payee }, 'balance', move.amount);
        session.persist(Object.assign(new Transfer(), move));
        return (await session.getMany(Account, [move.payer, move.payee])) as Account[];
      },
      { retries: 5 },
    );
  }

  #byTypeorm({ payer, payee, amount }: Move): Promise<Account[]> {
    const add = 'UPDATE account SET balance = balance + ?, version = version + 1 WHERE id = ?';
    return this.#factory.dataSource.transaction(async (manager) => {
      await manager.query(add, [-amount, payer]);
      await manager.query(add, [amount, payee]);
      await manager.insert(Transfer, { payer, payee, amount });
      return manager.query('SELECT id, version FROM account WHERE id IN (?, ?)', [payer, payee]);
    });
  }

  async #rollBack(id: number): Promise<void> {
    await this.#factory.transaction(async () => {
      await this.#accounts.update(id, { balance: POISON });
      await this.#accounts.findById(id);
      throw new ChangeOfMind();
    });
  }

  readonly #failed = async (error: unknown): Promise<void> => {
    const { tally } = this.#checker;
    const { code, errno, fatal } = error as { code?: string; errno?: number; fatal?: boolean };
    const expected =
      error instanceof DormouseError
        ? EXPECTED_CODES.includes(error.code)
        : fatal || errno === DEADLOCK || errno === LOCK_WAIT_TIMEOUT;
    if (error instanceof ChangeOfMind) tally.rollbacks++;
    else if (code === 'COMMIT_OUTCOME_UNKNOWN') tally.unknown++;
    else if (error instanceof QueryFailedError && error.query === 'COMMIT') tally.unknown++;
    else if (expected) tally.failures++;
    else this.#checker.report('surprises', (error as Error).stack ?? String(error));
    await sleep(10);
  };
}
