import { fields, flag, shortOr, text, type Check } from '../support/checks';

export interface BinlogSettings {
  /** For a user with the replication privileges. The default is the DataSource's own. */
  url?: string;
}

export const checkBinlogSettings: Check = shortOr(flag, fields({ url: text }));
