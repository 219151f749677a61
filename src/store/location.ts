// Where an id is stored, and what binds a record to that place. Neither may ever change.
import { sha256 } from '@noble/hashes/sha2.js';
import { nativeSha256 } from '#platform';
import { toBase64url } from '../base/bytes.js';
import { usageError } from '../base/errors.js';

export const HASH_LENGTH = 43;

const hash = nativeSha256 ?? ((text: string): string => toBase64url(sha256(new TextEncoder().encode(text))));

export function checkNamespace(namespace: unknown): void {
  if (typeof namespace !== 'string' || !/^[^\p{Cc}\p{Cs}]{1,128}$/u.test(namespace)) {
    throw usageError("namespace must be 1 to 128 printable characters, such as 'sessions'.");
  }
}

/** No key goes into the hash, so it survives rotation. A namespace has no NUL, so the join is unambiguous. */
export function hashId(namespace: string, id: unknown, kind = 'id'): string {
  if (typeof id !== 'string' || id === '' || !id.isWellFormed())
    throw usageError('An id must be a well-formed string that is not empty.');
  return hash(`sealpack/${kind}\0${namespace}\0${id}`);
}

/** Made from the hash, so that a scan can open a record without knowing its id. */
export function contextAt(namespace: string, key: string): string {
  return `sealpack/store\0${namespace}\0${key}`;
}
