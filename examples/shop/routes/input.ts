export class BadInput extends Error {}

/** Returns the value as a T, or throws BadInput. */
export type Parser<T> = (value: unknown, name: string) => T;
export type Shape<T> = { [Key in keyof T]-?: Parser<T[Key]> };

const LARGEST_INT = 2 ** 31 - 1;

function parser<T>(expected: string, accepts: (value: unknown) => boolean): Parser<T> {
  return (value, name) => {
    if (!accepts(value)) throw new BadInput(`${name} must be ${expected}.`);
    return value as T;
  };
}

export function text(longest: number, pattern = /\S/, what = 'text'): Parser<string> {
  return parser(
    `${what} of 1 to ${longest} characters`,
    (value) =>
      typeof value === 'string' && [...value].length <= longest && pattern.test(value) && !/\p{Cc}/u.test(value),
  );
}

export function integer(least: number, most = LARGEST_INT): Parser<number> {
  return parser(
    `a whole number from ${least} to ${most}`,
    (value) => typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most,
  );
}

/** For a number in a path or a query string. */
export function digits(parse: Parser<number>): Parser<number> {
  return (value, name) => parse(typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value, name);
}

export function optional<T>(parse: Parser<T>): Parser<T | undefined> {
  return (value, name) => (value === undefined ? undefined : parse(value, name));
}

export function nullable<T>(parse: Parser<T>): Parser<T | null> {
  return (value, name) => (value === null ? null : parse(value, name));
}

export function list<T>(parse: Parser<T>, longest: number): Parser<T[]> {
  const array = parser<unknown[]>(
    `a list of 1 to ${longest} items`,
    (value) => Array.isArray(value) && value.length > 0 && value.length <= longest,
  );
  return (value, name) => array(value, name).map((item, index) => parse(item, `${name}[${index}]`));
}

const record = parser<Record<string, unknown>>(
  'a JSON object',
  (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
);

/** Any of the shape's fields, and no others. */
export function some<T>(shape: Shape<T>): Parser<Partial<T>> {
  return (value, name) => {
    const fields = Object.entries(record(value, name)).map(([key, field]) => {
      if (!Object.hasOwn(shape, key)) throw new BadInput(`${name}.${key} is unknown.`);
      return [key, shape[key as keyof T](field, `${name}.${key}`)];
    });
    return Object.fromEntries(fields);
  };
}

/** Every field that is not optional, and no others. */
export function all<T>(shape: Shape<T>): Parser<T> {
  return (value, name) => {
    const given = some(shape)(value, name);
    for (const key in shape) if (!Object.hasOwn(given, key)) shape[key](undefined, `${name}.${key}`);
    return given as T;
  };
}

export const id = integer(1);
export const idInPath = digits(integer(0, Number.MAX_SAFE_INTEGER));
