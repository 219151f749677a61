import { equalBytes } from '@noble/ciphers/utils.js';
import { totalLength } from '../base/bytes.js';
import { type Aead, KEY_LENGTH, NONCE_LENGTH } from './aead.js';
import type { Engine } from './engine.js';
import { opensslXChaCha, opensslXaes } from './openssl.js';
import { portableXChaCha, portableXaes } from './portable.js';

/** The ciphers a record can be sealed with. Both are safe with random nonces at any volume. */
export type SuiteName = 'xchacha20-poly1305' | 'xaes-256-gcm';

export interface Suite {
  readonly id: number;
  readonly name: SuiteName;
  readonly portable: (key: Uint8Array) => Aead;
  readonly openssl: (key: Uint8Array) => Aead;
  /** From this many bytes on, OpenSSL is the better engine. */
  readonly opensslFrom: number;
}

export const SUITES: readonly Suite[] = [
  {
    id: 1,
    name: 'xchacha20-poly1305',
    portable: portableXChaCha,
    openssl: opensslXChaCha,
    opensslFrom: 1600,
  },
  // Always OpenSSL: the portable AES uses lookup tables, which leak timing.
  { id: 2, name: 'xaes-256-gcm', portable: portableXaes, openssl: opensslXaes, opensslFrom: 0 },
];

/** Runtimes imitate node:crypto to different degrees, so it is used only after it has matched the portable engine. */
export function opensslAgrees(suite: Suite): boolean {
  const counting = (length: number): Uint8Array => new Uint8Array(length).map((_, index) => index);
  const key = counting(KEY_LENGTH);
  const nonce = counting(NONCE_LENGTH);
  const associated = [counting(5), counting(20)];
  const expected = counting(50);
  const actual = counting(50);
  try {
    const openssl = suite.openssl(key);
    openssl.seal(nonce, associated, actual);
    suite.portable(key).seal(nonce, associated, expected);
    return (
      equalBytes(actual, expected) &&
      openssl.open(nonce, associated, actual) &&
      !openssl.open(nonce, [], expected)
    );
  } catch {
    return false;
  }
}

const agreement = new Map<Suite, boolean>();

/** The suite under one key, on the faster engine for each size. */
export function createAead(suite: Suite, key: Uint8Array, engine?: Engine): Aead {
  if (engine?.suite === suite.name) return engine.createAead(key);
  const portable = suite.portable(key);
  let large: Aead | undefined;
  function engineFor(associated: readonly Uint8Array[], data: Uint8Array): Aead {
    if (totalLength(associated) + data.length < suite.opensslFrom) return portable;
    if (!large) {
      if (!agreement.has(suite)) agreement.set(suite, opensslAgrees(suite));
      large = agreement.get(suite) ? suite.openssl(key) : portable;
    }
    return large;
  }
  return {
    seal: (nonce, associated, data) => engineFor(associated, data).seal(nonce, associated, data),
    open: (nonce, associated, data) => engineFor(associated, data).open(nonce, associated, data),
  };
}
