// A real process for the tests that need signals. It serves calls of Peer's methods.
import { entities } from './entities';
import { Peer } from './peer';

let peer: Peer;

process.on('disconnect', () => process.exit());
process.on('message', async ([method, ...args]: [string, ...any[]]) => {
  try {
    if (method === 'start') peer = await Peer.start({ ...args[0], entities }, args[1]);
    const value = method === 'start' ? undefined : await (peer as any)[method](...args);
    process.send!({ value });
  } catch (error) {
    process.send!({ error: String(error) });
  }
});
