import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import { SealpackError } from 'sealpack';

export function step(title: string): void {
  console.log(`\n== ${title}`);
}

/** As `console.log` shows it, on one line. */
export function showValue(value: unknown): void {
  console.log(inspect(value, { breakLength: Infinity, compact: true }));
}

export async function showRefusal(read: Promise<unknown>, code: string): Promise<void> {
  const error = await read.catch((thrown: unknown) => thrown);
  assert(error instanceof SealpackError && error.code === code, `Expected ${code}.`);
  console.log(`${error.code}: ${error.message}`);
}
