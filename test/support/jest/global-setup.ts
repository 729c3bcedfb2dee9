import { publishPlan } from '../test-plan';
import { type SharedServers, startSharedServers } from './shared-servers';

declare global {
  var sharedServers: SharedServers | undefined;
}

export default async function globalSetup(): Promise<void> {
  globalThis.sharedServers = await startSharedServers();
  publishPlan(globalThis.sharedServers.plan);
}
