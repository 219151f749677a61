// `#platform` everywhere but on Node. The `imports` of package.json choose between this file and platform-node.ts.
import type * as NodeCrypto from 'node:crypto';
import { cmac, gcm } from '@noble/ciphers/aes.js';
// The "browser" build is plain JavaScript. fflate's Node build would load worker_threads.
import { Inflate, deflateSync } from 'fflate/browser';

/** Throws where the runtime has none. It is asked for at run time, so that bundlers never see an import. */
export function nodeCrypto(): typeof NodeCrypto {
  return globalThis.process.getBuiltinModule('node:crypto');
}

/** For runtimes that have no synchronous AES of their own. */
export const nobleAes: { cmac: typeof cmac; gcm: typeof gcm } | undefined = { cmac, gcm };

/** From text to base64url, where the runtime has it. */
export const nativeSha256: ((text: string) => string) | undefined = undefined;

/** Raw DEFLATE. The caller wipes the result. */
export function deflate(plaintext: Uint8Array): Uint8Array {
  return deflateSync(plaintext);
}

// DEFLATE expands at most 1,032 times, so one piece cannot overshoot the stated length by more than 2 MiB.
const PIECE_LENGTH = 2048;

/** Throws for damaged data, and as soon as the data outgrows `maxLength`. The caller wipes the result. */
export function inflate(deflated: Uint8Array, maxLength: number): Uint8Array {
  const plaintext = new Uint8Array(maxLength);
  let filled = 0;
  const inflater = new Inflate((piece) => {
    plaintext.set(piece, filled);
    filled += piece.length;
  });
  try {
    for (let start = 0; start < deflated.length; start += PIECE_LENGTH) {
      const end = start + PIECE_LENGTH;
      inflater.push(deflated.subarray(start, end), end >= deflated.length);
    }
  } catch (error) {
    plaintext.fill(0);
    throw error;
  }
  return plaintext.subarray(0, filled);
}
