import { deflate, inflate } from '#platform';
import { joinBytes, readUint32, writeUint32 } from '../base/bytes.js';
import { malformed } from '../base/errors.js';
import { type Limits, limitError } from '../base/limits.js';

// DEFLATE cannot expand data by more than this.
const MAX_EXPANSION = 1032;

/** The inflated length, then raw DEFLATE. */
export function compress(chunks: readonly Uint8Array[], limits: Limits): Uint8Array[] {
  const plaintext = joinBytes(chunks);
  try {
    if (plaintext.length > limits.maxBytes) throw limitError('maxBytes', limits);
    const length = new Uint8Array(4);
    writeUint32(length, 0, plaintext.length);
    return [length, deflate(plaintext)];
  } finally {
    plaintext.fill(0);
  }
}

export function decompress(compressed: Uint8Array, limits: Limits): Uint8Array {
  const length = compressed.length > 4 ? readUint32(compressed, 0) : 0;
  if (length > limits.maxBytes) throw limitError('maxBytes', limits);
  if (length === 0 || length > compressed.length * MAX_EXPANSION)
    throw malformed('its compressed length is wrong');
  try {
    const plaintext = inflate(compressed.subarray(4), length);
    if (plaintext.length === length) return plaintext;
    plaintext.fill(0);
  } catch {
    // Reported below.
  }
  throw malformed('its compressed data is damaged or has another length than it states');
}
