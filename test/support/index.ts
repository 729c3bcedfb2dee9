export { describeEngines, describeServers, type Engine } from './engines';
export * from './proxy';
export { runScript } from './run-script';
export { hasSakila, loadSakila } from './sakila';
export { createScratchDatabase, type ScratchDatabase, withConnection } from './scratch-database';
export * from './servers';
export { SqlLog } from './sql-log';
export { type OpenOptions, openDatabase, type TestDatabase } from './test-database';
export { canStart, type EngineName, type ServerName } from './test-plan';
