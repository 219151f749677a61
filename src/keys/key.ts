import { bytesToHex } from '@noble/hashes/utils.js';
import { isBytes } from '../base/bytes.js';
import { EDGE_INSPECT, NODE_INSPECT } from '../base/console-hooks.js';
import { SealpackError } from '../base/errors.js';
import { KEY_LENGTH } from '../crypto/aead.js';

/** A secret with a public name. */
export interface Key {
  /** Stored in each record: 1 to 64 of `A-Z a-z 0-9 . _ -`. */
  id: string;
  /** 32 random bytes. */
  secret: Uint8Array;
}

/** Where a serializer gets its keys. It is asked on every call. */
export interface KeyProvider {
  /** The current key, which encrypts everything new. */
  currentKey(): Key | Promise<Key>;
  /** The key that a record names, or `undefined` if there is none. Throw if you cannot tell. */
  keyById(id: string): Key | undefined | Promise<Key | undefined>;
  /** For a provider whose `currentKey` makes the first key: that key's id if it exists, without making it. */
  currentId?(): string | undefined | Promise<string | undefined>;
  /** True if the key only decrypts now, and will become current later. Its records are not re-encrypted. */
  isStaged?(id: string): boolean;
}

/** A provider that can name all its keys, as a search on an encrypted column needs. */
export interface ListingKeyProvider extends KeyProvider {
  /** The id of every key. Like the keys, it may come as a promise. */
  readonly ids: readonly string[] | Promise<readonly string[]>;
  /** `ids`, for a caller that can wait, from a provider whose `ids` may lack a key that writes elsewhere. */
  latestIds?(): Promise<readonly string[]>;
}

/** Envelope encryption: keeps the keys in a keyring encrypted. See `sealpack/wrappers`. */
export interface KeyWrapper {
  /** Encrypts the key's secret, bound to its id. */
  wrap(key: Key): Promise<Uint8Array>;
  /** Returns the 32 bytes of the secret. */
  unwrap(id: string, wrapped: Uint8Array): Promise<Uint8Array>;
}

export const KEY_ID_RULE = 'an id is 1 to 64 of A-Z a-z 0-9 . _ -';

export function isKeyId(id: unknown): id is string {
  return typeof id === 'string' && /^[\w.-]{1,64}$/.test(id);
}

/** `place` never quotes the id: a misplaced secret may stand where the id should. */
export function invalidKey(place: string, problem: string): SealpackError {
  return new SealpackError('ERR_KEY_INVALID', `${place}: ${problem}.`);
}

export function checkKey(key: unknown, place: string): asserts key is Key {
  const { id, secret } = (key ?? {}) as Partial<Key>;
  if (!isKeyId(id)) throw invalidKey(place, `the id is missing or not valid; ${KEY_ID_RULE}`);
  if (!isBytes(secret)) throw invalidKey(place, 'the secret must be a Uint8Array of 32 bytes');
  if (secret.length !== KEY_LENGTH) {
    throw invalidKey(place, `the key has ${secret.length} bytes, not 32. Make one with "sealpack keygen"`);
  }
  if (secret.every((byte) => byte === 0)) {
    throw invalidKey(place, 'the key is all zeros. Make one with "sealpack keygen"');
  }
}

const hidden = (): string => '[hidden]';

/** A copy of the bytes that does not print them. */
export function concealedSecret(secret: Uint8Array): Uint8Array {
  return Object.defineProperties(new Uint8Array(secret), {
    toJSON: { value: hidden },
    toString: { value: hidden },
    [NODE_INSPECT]: { value: hidden },
    [EDGE_INSPECT]: { value: hidden },
  });
}

/** A copy of a key that prints nothing secret. The hooks sit on the bytes, so they survive `{ ...key }`. */
export function concealedKey(id: string, secret: Uint8Array): Key {
  const copy = concealedSecret(secret);
  return {
    id,
    // A getter, because console.dir and assertion diffs ignore the hooks.
    get secret(): Uint8Array {
      return copy;
    },
  };
}

/** True for a `concealedSecret`. It stays the same object for as long as its provider holds it. */
export function isConcealed(secret: Uint8Array): boolean {
  return secret.toString === hidden;
}

export function keyNotFound(id: string): SealpackError {
  const message = `The key provider has no key "${id}". Add that key to read this record. If it is in a .env file, check that a keyring of several lines is in quotes.`;
  return new SealpackError('ERR_KEY_NOT_FOUND', message);
}

/** Makes a random key. Without `id`, it gets 8 random hex digits as its id. */
export function generateKey(id: string = bytesToHex(crypto.getRandomValues(new Uint8Array(4)))): Key {
  const secret = crypto.getRandomValues(new Uint8Array(KEY_LENGTH));
  const key = concealedKey(id, secret);
  secret.fill(0);
  checkKey(key, 'generateKey');
  return key;
}

export function providerError(cause: unknown): SealpackError {
  // Only sealpack's own messages are known to hold no secret.
  const reason = cause instanceof SealpackError ? cause.message : 'Its error is the cause.';
  return new SealpackError('ERR_KEY_PROVIDER', `The key provider failed. ${reason}`, { cause });
}
