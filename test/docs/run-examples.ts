// Runs the examples of the manual one after another, since a process for each would take too long.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { runInThisContext } from 'node:vm';

export interface Job {
  readonly name: string;
  readonly script: string;
  readonly databaseUrl?: string;
}

const requireFromDocs = createRequire(resolve(__dirname, '../../docs/example.ts'));

async function main(jobs: readonly Job[]): Promise<void> {
  for (const { name, script, databaseUrl } of jobs) {
    process.stdout.write(`\nStarted ${name}\n`);
    if (databaseUrl) process.env.DATABASE_URL = databaseUrl;
    else delete process.env.DATABASE_URL;
    await runInThisContext(`(async (require, exports) => {${script}\n})`, name)(requireFromDocs, {});
    // An example has ended when a process of its own would exit. One that leaves a pool open never does.
    await new Promise(setImmediate);
    await once(process, 'beforeExit');
    process.stdout.write(`\nEnded ${name}\n`);
  }
}

void main(JSON.parse(readFileSync(process.argv[2], 'utf8')));
