// The "browser" build is plain JavaScript. fflate's Node build would load worker_threads.
import { Inflate, deflateSync } from 'fflate/browser';
import { joinBytes, readUint32, writeUint32 } from '../base/bytes.js';
import { malformed } from '../base/errors.js';
import { type Limits, limitError } from '../base/limits.js';

// DEFLATE expands at most 1,032 times, so one piece cannot overshoot the stated length by more than 2 MiB.
const PIECE_LENGTH = 2048;
const MAX_EXPANSION = 1032;

/** The inflated length, then raw DEFLATE. */
export function compress(chunks: readonly Uint8Array[], limits: Limits): Uint8Array[] {
  const plaintext = joinBytes(chunks);
  try {
    if (plaintext.length > limits.maxBytes) throw limitError('maxBytes', limits);
    const length = new Uint8Array(4);
    writeUint32(length, 0, plaintext.length);
    return [length, deflateSync(plaintext)];
  } finally {
    plaintext.fill(0);
  }
}

export function decompress(compressed: Uint8Array, limits: Limits): Uint8Array {
  const length = compressed.length > 4 ? readUint32(compressed, 0) : 0;
  if (length > limits.maxBytes) throw limitError('maxBytes', limits);
  if (length === 0 || length > compressed.length * MAX_EXPANSION)
    throw malformed('its compressed length is wrong');
  const plaintext = new Uint8Array(length);
  let filled = 0;
  const inflater = new Inflate((piece) => {
    // Throws as soon as the data outgrows its stated length.
    plaintext.set(piece, filled);
    filled += piece.length;
  });
  try {
    for (let start = 4; start < compressed.length; start += PIECE_LENGTH) {
      const end = start + PIECE_LENGTH;
      inflater.push(compressed.subarray(start, end), end >= compressed.length);
    }
    if (filled === length) return plaintext;
  } catch {
    // Reported below.
  }
  plaintext.fill(0);
  throw malformed('its compressed data is damaged or has another length than it states');
}
