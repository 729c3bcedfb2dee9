import { DormouseError } from 'dormouse-orm';

/** Runs an example. Dormouse's errors say what to do, so they are printed without a stack. */
export function runExample(main: () => Promise<void>): void {
  main().catch((error: unknown) => {
    console.error(error instanceof DormouseError ? error.message : error);
    process.exitCode = 1;
  });
}
