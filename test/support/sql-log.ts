import type { Logger } from 'typeorm';

const SELECT = /^(?:[\s(]|\/\*.*?\*\/)*(?:SELECT|WITH)\b/is;
const WRITE = /^(?:\s|\/\*.*?\*\/)*(?:INSERT|UPDATE|DELETE|REPLACE)\b/is;

/** A TypeORM logger that records statements. Each list is a copy, so it can be kept and compared later. */
export class SqlLog implements Logger {
  #statements: string[] = [];

  get all(): string[] {
    return [...this.#statements];
  }

  get selects(): string[] {
    return this.#statements.filter((statement) => SELECT.test(statement));
  }

  get writes(): string[] {
    return this.#statements.filter((statement) => WRITE.test(statement));
  }

  clear(): void {
    this.#statements = [];
  }

  logQuery(query: string): void {
    this.#statements.push(query);
  }

  logQueryError(): void {}
  logQuerySlow(): void {}
  logSchemaBuild(): void {}
  logMigration(): void {}
  log(): void {}
}
