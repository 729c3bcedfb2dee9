import type { Database } from '../database/database';
import type { Models } from '../mapping/models';
import type { Sources } from './sources';

/** What an optional part, such as Redis or the binlog, gets of the factory. */
export interface ExtensionHost {
  readonly database: Database;
  readonly models: Models;
  readonly sources: Sources;
}

export interface ExtensionStatus {
  /** False while it makes reads bypass the caches. */
  readonly healthy: boolean;
  readonly [figure: string]: string | number | boolean | undefined;
}

export interface Extension {
  status(): ExtensionStatus;
  close(): Promise<void>;
}
