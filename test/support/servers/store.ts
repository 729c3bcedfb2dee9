import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';

const STORE = resolve(__dirname, '../../../.servers');

/** A folder of `.servers/`, built on first use. It appears by a rename, so a parallel run never sees half of it. */
export async function stored(name: string, build: (folder: string) => Promise<void>): Promise<string> {
  const folder = join(STORE, name);
  if (existsSync(folder)) return folder;

  await mkdir(STORE, { recursive: true });
  const draft = await mkdtemp(`${folder}.draft-`);
  try {
    await build(draft);
    await rename(draft, folder).catch((error: unknown) => {
      if (!existsSync(folder)) throw error;
    });
    return folder;
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
}
