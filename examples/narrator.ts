import type { Logger } from 'typeorm';

/** Prints the steps of an example. As the DataSource's logger, it shows the statements that each step really sent. */
export class Narrator implements Logger {
  #steps = 0;
  #sent: string[] = [];

  step(title: string): void {
    this.#sent = [];
    console.log(`\n${++this.#steps}. ${title}`);
  }

  /** Runs `work`, then prints `label` and the statements that it sent. */
  async show<T>(label: string, work: () => Promise<T>): Promise<T> {
    this.#sent = [];
    try {
      return await work();
    } finally {
      console.log(`   ${label}`);
      for (const statement of this.#sent) console.log(`     sql> ${statement}`);
      if (this.#sent.length === 0) console.log('     (no SQL)');
    }
  }

  say(text: string): void {
    console.log(`   => ${text}`);
  }

  logQuery(query: string, parameters?: unknown): void {
    const values = Array.isArray(parameters) && parameters.length > 0 ? ` -- ${JSON.stringify(parameters)}` : '';
    this.#sent.push(query.replaceAll(/\s+/g, ' ') + values);
  }

  logQueryError(): void {}
  logQuerySlow(): void {}
  logSchemaBuild(): void {}
  logMigration(): void {}
  log(): void {}
}
