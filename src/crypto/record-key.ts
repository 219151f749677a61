import { hkdf } from '@noble/hashes/hkdf.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { type Aead, KEY_LENGTH } from './aead.js';
import { type Engine, createAead } from './engine.js';
import type { Suite } from './suites.js';

export const COMMITMENT_LENGTH = 32;

/** What a provider's key becomes for one suite. The provider's bytes never reach a cipher. */
export interface RecordKey {
  readonly id: string;
  readonly suite: Suite;
  readonly aead: Aead;
  /** Stored in each record. It tells a wrong key from a changed record, and ties the ciphertext to one key. */
  readonly commitment: Uint8Array;
}

export function deriveRecordKey(id: string, secret: Uint8Array, suite: Suite, engine?: Engine): RecordKey {
  const info = new TextEncoder().encode(`sealpack/1/${suite.name}`);
  const derived = hkdf(sha256, secret, undefined, info, KEY_LENGTH + COMMITMENT_LENGTH);
  const key = {
    id,
    suite,
    aead: createAead(suite, derived.slice(0, KEY_LENGTH), engine),
    commitment: derived.slice(KEY_LENGTH),
  };
  derived.fill(0);
  return key;
}
