import 'reflect-metadata';

export { createSessionFactory } from './factory/create-session-factory';
export { Cacheable, Immutable, LastWriteWins } from './mapping/decorators';
export { DormouseError, OptimisticLockError } from './support/errors';

export type { CacheStatistics } from './cache/region';
export type { Session } from './factory/session';
export type { SessionFactory } from './factory/session-factory';
export type { Settings } from './factory/settings';
export type { Statistics } from './factory/statistics';
export type { CacheOptions } from './mapping/decorators';
export type { GetOptions } from './repository/get';
export type { Id, Page, PageOptions, Repository } from './repository/repository';
export type { SessionOptions, TransactionOptions } from './session/options';
export type { ErrorCode } from './support/errors';
