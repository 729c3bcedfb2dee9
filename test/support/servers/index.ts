export { freePort } from './free-port';
export { startMariaDb } from './mariadb';
export { startMySql } from './mysql';
export { type RedisOptions, startRedis } from './redis';
export type { Server } from './server';
export type { ServerOptions } from './sql-server';
