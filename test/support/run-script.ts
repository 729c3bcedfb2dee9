import { execFile } from 'node:child_process';
import { resolve } from 'node:path';

export interface ScriptResult {
  readonly status: number;
  readonly stdout: string;
  readonly stderr: string;
}

/** Runs a TypeScript file of this project in a process of its own. It sees DATABASE_URL only if `env` has it. */
export function runScript(args: readonly string[], env: NodeJS.ProcessEnv = {}): Promise<ScriptResult> {
  const options = {
    cwd: resolve(__dirname, '../..'),
    env: { ...process.env, TSX_TSCONFIG_PATH: resolve(__dirname, '../tsconfig.json'), DATABASE_URL: '', ...env },
    timeout: 60_000,
  };
  return new Promise((done) => {
    execFile(process.execPath, ['--import', 'tsx', ...args], options, (error, stdout, stderr) =>
      done({ status: error ? Number(error.code ?? -1) : 0, stdout, stderr }),
    );
  });
}
