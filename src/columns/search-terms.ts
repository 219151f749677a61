// A search term is a keyed hash of a value: equal values have equal terms, under one key and in one column.
import { equalBytes } from '@noble/ciphers/utils.js';
import { hkdf } from '@noble/hashes/hkdf.js';
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import { isBytes, joinBytes } from '../base/bytes.js';
import { SealpackError, quote, usageError } from '../base/errors.js';
import type { Steps } from '../base/sync-or-async.js';
import { KEY_LENGTH } from '../crypto/aead.js';
import { askProvider } from '../keys/key-source.js';
import { type Key, type ListingKeyProvider, checkKey } from '../keys/key.js';
import { TERM_LENGTH } from './cell.js';

/** What a term can be made of. */
export type Searchable = string | number | bigint | boolean | Date | Uint8Array;

type Hmac = ReturnType<typeof hmac.create>;

const encoder = new TextEncoder();

export function checkSearchKeys(keys: unknown): asserts keys is ListingKeyProvider {
  const { currentKey, keyById } = Object(keys) as Partial<ListingKeyProvider>;
  // Reading `ids` could start a load.
  if (typeof currentKey !== 'function' || typeof keyById !== 'function' || !('ids' in (keys as object))) {
    throw usageError(
      "search.keys must be a provider with ids, such as Keyring.fromEnv('SEALPACK_SEARCH_KEYS').",
    );
  }
}

export function* currentSearchKey(provider: ListingKeyProvider): Steps<Key> {
  return (yield askProvider(() => provider.currentKey())) as Key;
}

/** With `latest`, a provider that may have missed a new key gets the time to look. */
export function* allSearchKeys(provider: ListingKeyProvider, { latest = false } = {}): Steps<Key[]> {
  const ids = yield askProvider(() => (latest && provider.latestIds ? provider.latestIds() : provider.ids));
  const keys: Key[] = [];
  for (const id of ids as readonly string[]) {
    const key = (yield askProvider(() => provider.keyById(id))) as Key | undefined;
    // Searching with the other keys alone would miss rows.
    if (!key)
      throw new SealpackError(
        'ERR_KEY_PROVIDER',
        `The provider lists the search key ${quote(id)}, and does not give it.`,
      );
    keys.push(key);
  }
  return keys;
}

/** A letter for the type, then the value. Undefined for a value that has no one spelling. */
function hashInput(value: unknown): Uint8Array | undefined {
  if (typeof value === 'string') return value.isWellFormed() ? encoder.encode(`s${value}`) : undefined;
  if (typeof value === 'bigint' || Number.isInteger(value))
    return encoder.encode(`i${BigInt(value as number)}`);
  if (typeof value === 'number') return encoder.encode(`f${value}`);
  if (typeof value === 'boolean') return encoder.encode(`b${value}`);
  if (isBytes(value)) return joinBytes([encoder.encode('x'), value]);
  const isDate = Object.prototype.toString.call(value) === '[object Date]';
  return isDate ? encoder.encode(`d${(value as Date).getTime()}`) : undefined;
}

/** Makes the terms of one column. */
export class TermMaker {
  readonly #name: string;
  readonly #normalize: (value: never) => unknown;
  /** By the provider's own bytes, so that a key which the provider drops is dropped here too. */
  readonly #derived = new WeakMap<Uint8Array, { secret: Uint8Array; keyed: Hmac }>();

  constructor(name: string, normalize: (value: never) => unknown = (value) => value) {
    this.#name = name;
    this.#normalize = normalize;
  }

  #undefinedValue(): SealpackError {
    const message = `Column ${quote(this.#name)} has search, so its value cannot be undefined. Pass null for no value.`;
    return new SealpackError('ERR_UNSERIALIZABLE', message);
  }

  normalized(value: unknown): unknown {
    try {
      return this.#normalize(value as never);
    } catch (sensitiveCause) {
      if (value === undefined) throw this.#undefinedValue();
      const message = `The normalize function of column ${quote(this.#name)} threw. See revealSensitiveCause().`;
      throw new SealpackError('ERR_UNSERIALIZABLE', message, { sensitiveCause });
    }
  }

  /** The value's term under each key. */
  termsOf(value: unknown, keys: readonly Key[]): string[] {
    const input = hashInput(this.normalized(value));
    if (!input) {
      if (value === undefined) throw this.#undefinedValue();
      throw new SealpackError(
        'ERR_UNSERIALIZABLE',
        `Column ${quote(this.#name)} has search, which takes well-formed text, a number, a boolean, a Date or ` +
          'bytes. Give search.normalize a function that returns one of these.',
      );
    }
    try {
      return keys.map((key) => {
        const digest = this.#keyed(key).clone().update(input).digest();
        return bytesToHex(digest.subarray(0, TERM_LENGTH / 2));
      });
    } finally {
      input.fill(0);
    }
  }

  #keyed(key: Key): Hmac {
    const known = this.#derived.get(key?.secret);
    if (known && equalBytes(known.secret, key.secret)) return known.keyed;
    checkKey(key, 'The search key');
    const info = encoder.encode(`sealpack/1/search/${this.#name}`);
    const columnKey = hkdf(sha256, key.secret, undefined, info, KEY_LENGTH);
    const keyed = hmac.create(sha256, columnKey);
    columnKey.fill(0);
    this.#derived.set(key.secret, { secret: new Uint8Array(key.secret), keyed });
    return keyed;
  }
}
