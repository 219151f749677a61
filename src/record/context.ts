import { isBytes, writeUint32 } from '../base/bytes.js';
import { usageError } from '../base/errors.js';
import type { Scratch } from '../base/scratch.js';

/** What a record is for, such as `session:42`. It is authenticated and not stored. A string counts as its UTF-8. */
export type Context = string | Uint8Array;

const encoder = new TextEncoder();

/** Checks the option, and copies bytes so that the caller cannot change them during an `await`. */
export function captureContext(context: unknown = ''): Context {
  if (isBytes(context)) return new Uint8Array(context);
  // Lone surrogates all encode as U+FFFD, so two such contexts would be the same.
  if (typeof context === 'string' && context.isWellFormed()) return context;
  throw usageError('context must be a well-formed string or a Uint8Array.');
}

export function contextBytes(context: Context): Uint8Array {
  return typeof context === 'string' ? encoder.encode(context) : context;
}

/**
 * The record up to its ciphertext, then the context, then the context's length, which makes the join unambiguous.
 * Small ones are joined in `scratch`, to spare an allocation.
 */
export function associatedData(
  record: Uint8Array,
  ciphertextStart: number,
  context: Context,
  scratch: Scratch,
): Uint8Array[] {
  const room = 3 * context.length + 4;
  const head = record.subarray(0, ciphertextStart);
  if (ciphertextStart + room > scratch.bytes.length) {
    const tail = new Uint8Array(room);
    return [head, tail.subarray(0, writeContext(context, tail, 0))];
  }
  scratch.bytes.set(head);
  return [scratch.start(writeContext(context, scratch.bytes, ciphertextStart))];
}

/** Returns where it ended. */
function writeContext(context: Context, target: Uint8Array, start: number): number {
  let { length } = context;
  if (typeof context === 'string') length = writeUtf8(context, target, start);
  else target.set(context, start);
  writeUint32(target, start + length, length);
  return start + length + 4;
}

/** Returns the number of bytes. Short ASCII is copied here, because calling the encoder costs more. */
function writeUtf8(text: string, target: Uint8Array, start: number): number {
  let index = 0;
  for (; index < text.length && index < 64 && text.charCodeAt(index) < 0x80; index++)
    target[start + index] = text.charCodeAt(index);
  return index === text.length ? index : encoder.encodeInto(text, target.subarray(start)).written;
}
