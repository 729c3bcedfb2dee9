import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { soak } from './single-process';

const USAGE = 'Usage: npm run soak -- [--seconds 60] [--processes 4]';

async function main(): Promise<number> {
  const args = process.argv.slice(2);
  if (args.some((arg) => /^--processes(=|$)/.test(arg))) {
    const script = join(__dirname, 'processes/main.ts');
    return spawnSync(process.execPath, [...process.execArgv, script, ...args], { stdio: 'inherit' }).status ?? 1;
  }
  const seconds = Number(parseArgs({ args, options: { seconds: { type: 'string', default: '60' } } }).values.seconds);
  if (!(seconds > 0 && seconds <= 86_400)) {
    console.error(`--seconds must be above 0 and at most 86400.\n${USAGE}`);
    return 2;
  }
  return (await soak(seconds)) ? 0 : 1;
}

main().then(
  (status) => (process.exitCode = status),
  (error: Error & { code?: string }) => {
    console.error(error.code?.startsWith('ERR_PARSE_ARGS') ? `${error.message}\n${USAGE}` : error);
    process.exitCode = 2;
  },
);
