// `#platform` on Node, which has its own AES, SHA-256 and DEFLATE. platform-portable.ts describes each export.
import crypto from 'node:crypto';
import zlib from 'node:zlib';
import type * as Portable from './platform-portable.js';

export const nodeCrypto: typeof Portable.nodeCrypto = () => crypto;

export const nobleAes: typeof Portable.nobleAes = undefined;

export const nativeSha256: typeof Portable.nativeSha256 = (text) => crypto.hash('sha256', text, 'base64url');

/**
 * Has zlib write its whole output into one buffer, outside Node's shared pool, so that wiping the result
 * leaves no copy. zlib starts a second buffer when the first is exactly full.
 */
function chunkSizeFor(maxLength: number): number {
  return Math.max(maxLength + 1, Buffer.poolSize, zlib.constants.Z_MIN_CHUNK);
}

export function deflate(plaintext: Uint8Array): Uint8Array {
  // Data that does not compress grows by far less than an eighth.
  const maxLength = plaintext.length + (plaintext.length >>> 3) + 64;
  return zlib.deflateRawSync(plaintext, { chunkSize: chunkSizeFor(maxLength) });
}

export function inflate(deflated: Uint8Array, maxLength: number): Uint8Array {
  const { buffer, byteOffset, length } = zlib.inflateRawSync(deflated, {
    chunkSize: chunkSizeFor(maxLength),
    maxOutputLength: maxLength,
  });
  return new Uint8Array(buffer, byteOffset, length);
}
