import { type OpenOptions, openDatabase, type TestDatabase } from './test-database';
import { type EngineName, readPlan, type ServerName } from './test-plan';

export interface Engine<Name extends EngineName = EngineName> {
  readonly name: Name;
  /** The shared server, with no database. Empty on the embedded engine. */
  readonly url: string;
  /** A fresh database. It goes after the test, or after the whole suite when it is opened in `beforeAll`. */
  open(options: OpenOptions): Promise<TestDatabase>;
}

/** Declares a suite once for each engine of this run. */
export function describeEngines(title: string, suite: (engine: Engine) => void): void {
  const embedded: EngineName[] = readPlan().embedded ? ['embedded'] : [];
  describeOn([...embedded, ...serverNames()], title, suite);
}

/** Declares a suite once for each engine that is a server. */
export function describeServers(title: string, suite: (engine: Engine<ServerName>) => void): void {
  describeOn(serverNames(), title, suite);
}

function serverNames(): ServerName[] {
  return (['mariadb', 'mysql'] as const).filter((name) => readPlan().urls[name]);
}

function describeOn<Name extends EngineName>(
  names: Name[],
  title: string,
  suite: (engine: Engine<Name>) => void,
): void {
  // Jest fails a file that has no test.
  if (names.length === 0) it.skip(`${title} (needs a server)`, () => {});

  for (const name of names) {
    describe(`${title} (${name})`, () => {
      const url = readPlan().urls[name as ServerName] ?? '';
      const opened: TestDatabase[] = [];
      let openedBeforeTest = 0;
      beforeEach(() => void (openedBeforeTest = opened.length));

      suite({
        name,
        url,
        async open(options) {
          const database = await openDatabase(name, { server: { url }, ...options });
          opened.push(database);
          return database;
        },
      });

      // Declared last, so that the suite's own hooks still have their databases.
      afterEach(() => Promise.all(opened.splice(openedBeforeTest).map((database) => database.close())));
      afterAll(() => Promise.all(opened.splice(0).map((database) => database.close())));
    });
  }
}
