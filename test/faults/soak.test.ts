import { Account, entities, openAccounts } from '../../soak/bank';
import { checkCaches, Checker, countLostUpdates } from '../../soak/checker';
import { Worker } from '../../soak/worker';
import { countLeaks, describeServers, eventually } from '../support';

describeServers('the soak', (engine) => {
  it('finds nothing wrong with its workers, and does find a write behind their backs', async () => {
    const db = await engine.open({ entities });
    const { factory, outside } = db;
    await openAccounts(factory);
    const checker = new Checker();
    const stop = new AbortController();
    const working = Promise.all([1, 2, 3, 4].map(() => new Worker(factory, checker).run(stop.signal)));
    await eventually(() => checker.tally.transfers >= 12).finally(() => stop.abort());
    await working;
    await factory.getRepository(Account).find();
    await checkCaches(factory, outside, checker);
    expect([checker.findings, await countLostUpdates(outside, checker.tally), await countLeaks(db)]).toEqual([
      [],
      0,
      0,
    ]);

    await outside('UPDATE account SET version = version + 1 WHERE id = 1');
    await checkCaches(factory, outside, checker);

    expect([checker.tally.staleReads, await countLostUpdates(outside, checker.tally)]).toEqual([1, 1]);
  });
});
