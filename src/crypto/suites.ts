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
