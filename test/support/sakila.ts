import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createScratchDatabase, type ScratchDatabase, withConnection } from './scratch-database';

// The files drop and create `sakila`, which on someone's own server may be a database that they want.
const CHOOSES_DATABASE = /^(?:DROP SCHEMA|CREATE SCHEMA|USE)\b/i;

export function hasSakila(): boolean {
  return Boolean(process.env.SAKILA_DIR);
}

/** Loads Sakila, with its triggers, views and routines, into a database under a name of its own. */
export async function loadSakila(
  server: { readonly url: string },
  folder = process.env.SAKILA_DIR,
): Promise<ScratchDatabase> {
  if (!folder) throw new Error('Set SAKILA_DIR to the folder of sakila-mv-schema.sql and sakila-mv-data.sql.');
  const schema = await readFile(join(folder, 'sakila-mv-schema.sql'), 'utf8');
  const data = await readFile(join(folder, 'sakila-mv-data.sql'), 'utf8');

  const database = await createScratchDatabase(server.url);
  const script = `${schema.replaceAll(/\bsakila\./g, `${database.name}.`)}\n${data}`;
  try {
    await withConnection(database.url, async (connection) => {
      for (const statement of statementsOf(script)) {
        if (!CHOOSES_DATABASE.test(statement)) await connection.query(statement);
      }
    });
  } catch (error) {
    await database.drop();
    throw error;
  }
  return database;
}

/** Enough of the command-line client for these two files, in which a statement always ends its line. */
function* statementsOf(script: string): Generator<string> {
  let delimiter = ';';
  let lines: string[] = [];
  for (const line of script.split('\n').map((text) => text.trimEnd())) {
    if (line === '' || line.startsWith('--')) continue;
    if (line.startsWith('DELIMITER ')) {
      delimiter = line.slice('DELIMITER '.length);
    } else if (line.endsWith(delimiter)) {
      yield [...lines, line.slice(0, -delimiter.length)].join('\n').trim();
      lines = [];
    } else {
      lines.push(line);
    }
  }
}
