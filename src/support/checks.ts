import { DormouseError, describeValue, type ErrorCode } from './errors';
import { isRecord } from './values';

/** Returns what is wrong with the value at `path`, if anything. */
export type Check = (value: unknown, path: string) => string | undefined;

export function rule(expected: string, accepts: (value: unknown) => boolean): Check {
  return (value, path) => (accepts(value) ? undefined : `${path} must be ${expected}, not ${describeValue(value)}.`);
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const flag = rule('true or false', (value) => typeof value === 'boolean');
export const text = rule('a non-empty string', (value) => typeof value === 'string' && value !== '');
export const positive = rule('a number above 0', (value) => typeof value === 'number' && value > 0);
export const positiveInteger = rule('a whole number above 0', (value) => Number.isSafeInteger(value) && +value! > 0);
export const wholeNumber = rule('a whole number, 0 or more', (value) => Number.isSafeInteger(value) && +value! >= 0);
export const duration = rule(
  `a number of milliseconds from 1 to ${LONGEST_TIMER_MS}`,
  (value) => typeof value === 'number' && value >= 1 && value <= LONGEST_TIMER_MS,
);

export function oneOf(...allowed: readonly unknown[]): Check {
  return rule(`one of ${allowed.map(describeValue).join(', ')}`, (value) => allowed.includes(value));
}

export function fields(checks: Readonly<Record<string, Check>>): Check {
  return (value, path) => {
    if (!isRecord(value)) return `${path} must be an object, not ${describeValue(value)}.`;
    for (const key of Object.keys(value)) {
      if (!Object.hasOwn(checks, key)) return `${path}.${key} is unknown.${suggestion(key, Object.keys(checks))}`;
      const problem = value[key] === undefined ? undefined : checks[key](value[key], `${path}.${key}`);
      if (problem) return problem;
    }
    return undefined;
  };
}

/** For a setting that has a short form and an object form. */
export function shortOr(short: Check, long: Check): Check {
  return (value, path) => (isRecord(value) ? long : short)(value, path);
}

export function enforce(check: Check, value: unknown, path: string, code: ErrorCode = 'INVALID_ARGUMENT'): void {
  const problem = value === undefined ? undefined : check(value, path);
  if (problem) throw new DormouseError(code, problem);
}

function suggestion(wrong: string, names: readonly string[]): string {
  const distances = names.map((name) => editDistance(wrong.toLowerCase(), name.toLowerCase()));
  return names.length === 0 ? '' : ` Did you mean "${names[distances.indexOf(Math.min(...distances))]}"?`;
}

function editDistance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) row.push(Math.min(row[j] + 1, above[j + 1] + 1, above[j] + +(a[i] !== b[j])));
    above = row;
  }
  return above[b.length];
}
