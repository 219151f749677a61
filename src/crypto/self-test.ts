import { equalBytes } from '@noble/ciphers/utils.js';
import { hexToBytes } from '@noble/hashes/utils.js';
import { type Aead, KEY_LENGTH, NONCE_LENGTH, TAG_LENGTH } from './aead.js';
import type { Suite } from './suites.js';

function counting(length: number): Uint8Array {
  return new Uint8Array(length).map((_, index) => index);
}

/**
 * True if a cipher gives the suite's known answer, opens what it sealed, and refuses a change. Runtimes imitate
 * node:crypto and native addons to different degrees, so no engine but noble is used before it has passed.
 */
export function passesSelfTest(suite: Suite, create: (key: Uint8Array) => Aead): boolean {
  const key = counting(KEY_LENGTH);
  const nonce = counting(NONCE_LENGTH);
  const associated = [counting(5), counting(20)];
  const plaintext = counting(34);
  const sealed = hexToBytes(suite.knownAnswer);
  const data = counting(plaintext.length + TAG_LENGTH);
  try {
    const candidate = create(key);
    candidate.seal(nonce, associated, data);
    return (
      equalBytes(data, sealed) &&
      candidate.open(nonce, associated, data) &&
      equalBytes(data.subarray(0, -TAG_LENGTH), plaintext) &&
      !candidate.open(nonce, [], sealed)
    );
  } catch {
    return false;
  }
}
