import { isBytes, writeUint32 } from '../base/bytes.js';
import { usageError } from '../base/errors.js';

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
export function associatedData(head: Uint8Array, context: Context, scratch: Uint8Array): Uint8Array[] {
  const room = 3 * context.length + 4;
  const fits = head.length + room <= scratch.length;
  const target = fits ? scratch : new Uint8Array(room);
  const start = fits ? head.length : 0;
  let length = context.length;
  if (typeof context === 'string') length = encoder.encodeInto(context, target.subarray(start)).written;
  else target.set(context, start);
  writeUint32(target, start + length, length);
  const joined = target.subarray(0, start + length + 4);
  if (!fits) return [head, joined];
  joined.set(head);
  return [joined];
}
