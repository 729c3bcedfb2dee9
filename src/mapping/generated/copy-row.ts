/**
 * Copies a row with an array literal of its own. V8 learns that what this literal makes lives long, and then allocates
 * it in the old generation, where no minor collection has to move it. It does not do so for the driver's arrays.
 */
export function compileCopy(width: number): (row: readonly unknown[]) => unknown[] {
  const slots = Array.from({ length: width }, (_, slot) => `row[${slot}]`);
  return new Function(`'use strict'; return (row) => [${slots.join(', ')}];`)();
}
