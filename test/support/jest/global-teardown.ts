export default async function globalTeardown(): Promise<void> {
  const { servers = [], skipped = [] } = globalThis.sharedServers ?? {};
  await Promise.all(servers.map((server) => server.close()));
  // Said last, where it is read.
  for (const line of skipped) process.stderr.write(`${line}\n`);
}
