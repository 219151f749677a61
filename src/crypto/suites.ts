import type { Aead } from './aead.js';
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
  /** What the self-test's message encrypts to, in hex. */
  readonly knownAnswer: string;
}

export const SUITES: readonly Suite[] = [
  {
    id: 1,
    name: 'xchacha20-poly1305',
    portable: portableXChaCha,
    openssl: opensslXChaCha,
    opensslFrom: 1600,
    knownAnswer:
      '9ec30d7c94d78ba93b4d2cc5c75fa6e75b563ab6e9c30bfc670325ad21b0eb467e27b22aa0c4573cdc730f9b4a612ac56840',
  },
  // Always OpenSSL: the portable AES uses lookup tables, which leak timing.
  {
    id: 2,
    name: 'xaes-256-gcm',
    portable: portableXaes,
    openssl: opensslXaes,
    opensslFrom: 0,
    knownAnswer:
      'f098dc54df129a4cd8ef278ce154d43d01a87d7cdc6fa1ecb577c6fb4c61372971b89219f725de328d5b95de01f7909b4872',
  },
];
