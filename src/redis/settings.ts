import { duration, fields, flag, oneOf, rule, shortOr, text, type Check } from '../support/checks';
import { isObject } from '../support/values';

export interface RedisSettings {
  url?: string;
  /** An ioredis `Redis` or `Cluster`. */
  client?: object;
  prefix?: string;
  leaseMs?: number;
  shareRows?: boolean;
  whenUnreachable?: 'keep-writing' | 'refuse-writes';
}

export const checkRedisSettings: Check = shortOr(
  text,
  fields({
    url: text,
    client: rule('an ioredis client', (value) => isObject(value) && typeof value.duplicate === 'function'),
    prefix: text,
    leaseMs: duration,
    shareRows: flag,
    whenUnreachable: oneOf('keep-writing', 'refuse-writes'),
  }),
);
