import { isBytes, isDate } from '../../support/values';
import type { ColumnFacts } from '../schema-facts';

/** For a server in strict mode, which refuses what is too large but still rounds and pads. False costs one read. */
export function fitsExactly({ type, definition, maxLength = 0, scale }: ColumnFacts, value: unknown): boolean {
  switch (type) {
    case 'tinyint':
    case 'smallint':
    case 'mediumint':
    case 'int':
    case 'bigint':
      return Number.isSafeInteger(value) || (typeof value === 'string' && /^(0|-?[1-9]\d*)$/.test(value));
    case 'decimal': {
      const digits = typeof value === 'object' ? null : /^-?\d+(?:\.(\d*?)0*)?$/.exec(String(value));
      return digits !== null && (digits[1]?.length ?? 0) <= (scale ?? 0);
    }
    case 'double':
      return typeof value === 'number' && scale === undefined;
    case 'varchar':
    case 'tinytext':
    case 'text':
    case 'mediumtext':
    case 'longtext':
      return typeof value === 'string' && value.length <= maxLength;
    case 'char':
      return typeof value === 'string' && !value.endsWith(' ');
    case 'json':
      return typeof value === 'string';
    case 'enum':
      return typeof value === 'string' && !value.includes("'") && definition.includes(`'${value}'`);
    case 'date':
      return typeof value === 'string' && /^\d{4}-\d\d-\d\d$/.test(value);
    case 'datetime':
    case 'timestamp':
      return isDate(value) && value.getTime() % 10 ** Math.max(0, 3 - (scale ?? 0)) === 0;
    default:
      return /^varbinary|blob$/.test(type) && isBytes(value);
  }
}
