import { enforce, fields, flag, positive, positiveInteger, text, type Check } from '../support/checks';

export interface CacheOptions {
  /** Milliseconds since the row was read from the database. The default is 10 minutes; Infinity for none. */
  ttl?: number;
  /** Milliseconds since the row was last used. */
  idleTtl?: number;
  maxEntries?: number;
  /** Its name in statistics and in Redis. The default is the entity's name. */
  region?: string;
  /** A commit leaves the new row cached. The default only drops the old one. */
  writeThrough?: boolean;
  /** Keep the whole table in memory. */
  preload?: boolean;
}

export const checkCacheOptions: Check = fields({
  ttl: positive,
  idleTtl: positive,
  maxEntries: positiveInteger,
  region: text,
  writeThrough: flag,
  preload: flag,
});

export interface Traits {
  cache?: CacheOptions;
  immutable?: boolean;
  lastWriteWins?: boolean;
}

const declared = new WeakMap<object, Traits>();

function declare(traits: Traits): ClassDecorator {
  return (target) => void declared.set(target, { ...declared.get(target), ...traits });
}

/** Keeps the entity's rows in the second-level cache, for look-ups by primary key, by unique key and through relations. */
export function Cacheable(options: CacheOptions = {}): ClassDecorator {
  enforce(checkCacheOptions, options, '@Cacheable()', 'INVALID_SETTINGS');
  return declare({ cache: options });
}

/** Rows are inserted and deleted, never updated. Flushing an edit is an error. */
export function Immutable(): ClassDecorator {
  return declare({ immutable: true });
}

/** A flush does not check that the columns it changes still hold what was read. A version is still checked. */
export function LastWriteWins(): ClassDecorator {
  return declare({ lastWriteWins: true });
}

/** A subclass inherits what it does not declare. */
export function traitsOf(target: unknown): Traits {
  if (typeof target !== 'function') return {};
  return { ...traitsOf(Object.getPrototypeOf(target)), ...declared.get(target) };
}
