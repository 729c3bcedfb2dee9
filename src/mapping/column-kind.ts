import { DateUtils, type ColumnMetadata } from '../support/typeorm-internals';
import { isBytes, isDate, sameData } from '../support/values';

/** Columns of one kind compare alike. */
export type ColumnKind =
  'integer' | 'decimal' | 'float' | 'text' | 'date' | 'datetime' | 'json' | 'set' | 'bytes' | 'other';

const KINDS: readonly [RegExp, ColumnKind][] = [
  [/^((tiny|small|medium|big)?int(eger)?|bool(ean)?)$/, 'integer'],
  [/^(decimal|dec|numeric|fixed)$/, 'decimal'],
  [/^(float|double|real)/, 'float'],
  [/char|text|enum|^uuid$|^inet/, 'text'],
  [/^date$/, 'date'],
  [/^(datetime|timestamp)$/, 'datetime'],
  [/binary|blob/, 'bytes'],
];

export function kindOf(column: ColumnMetadata, normalizedType: string): ColumnKind {
  if (column.type === 'json' || column.type === 'simple-json') return 'json';
  if (column.type === 'set') return 'set';
  return KINDS.find(([pattern]) => pattern.test(normalizedType))?.[1] ?? 'other';
}

/** Whether two stored values mean the same. Each may be as the driver returns it, or as it was sent. */
export function sameStored(kind: ColumnKind, a: unknown, b: unknown, utc: boolean): boolean {
  if (a === b) return true;
  if (a === null || b === null || a === undefined || b === undefined) return false;
  if (isBytes(a) || isBytes(b)) return Buffer.compare(bytesOf(a), bytesOf(b)) === 0;
  switch (kind) {
    case 'decimal':
      return plainDecimal(a) === plainDecimal(b);
    case 'float':
      return Number(a) === Number(b);
    case 'date':
      return dayOf(a, utc) === dayOf(b, utc);
    case 'datetime':
      return Object.is(timeOf(a), timeOf(b));
    case 'json':
      return sameData(parsed(a), parsed(b));
    case 'set':
      return String(a).split(',').sort().join() === String(b).split(',').sort().join();
    default:
      return typeof a === 'object' || typeof b === 'object' ? sameData(a, b) : String(a) === String(b);
  }
}

export function plainDecimal(value: unknown): string {
  const text = String(value);
  return /^-?\d+\.\d*$/.test(text) ? text.replace(/\.?0*$/, '') : text;
}

export function dayOf(value: unknown, utc: boolean): string {
  return DateUtils.mixedDateToDateString(value as Date | string, { utc });
}

export function timeOf(value: unknown): number {
  return (isDate(value) ? value : new Date(String(value).replace(' ', 'T'))).getTime();
}

function bytesOf(value: unknown): Uint8Array {
  return isBytes(value) ? value : Buffer.from(String(value));
}

function parsed(value: unknown): unknown {
  try {
    return typeof value === 'string' ? JSON.parse(value) : value;
  } catch {
    return value;
  }
}
