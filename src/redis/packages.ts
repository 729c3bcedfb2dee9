import { DormouseError } from '../support/errors';

interface Packages {
  ioredis: typeof import('ioredis');
  '@msgpack/msgpack': typeof import('@msgpack/msgpack');
}

export function requirePackage<Name extends keyof Packages>(name: Name, setting: string): Packages[Name] {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- an optional peer
    return require(name) as Packages[Name];
  } catch (cause) {
    if ((cause as { code?: string }).code !== 'MODULE_NOT_FOUND') throw cause;
    throw new DormouseError('MISSING_PACKAGE', `${setting} needs ${name}. Run: npm install ${name}`, { cause });
  }
}
