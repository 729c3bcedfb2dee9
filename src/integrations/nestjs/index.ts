export { DormouseModule } from './dormouse-module';
export { getSessionFactoryToken, InjectSessionFactory } from './tokens';
export { Transactional } from './transactional';

export type { DormouseModuleAsyncOptions, DormouseModuleOptions } from './options';
export type { TransactionalOptions } from './transactional';
