import {
  KeyObject,
  constants,
  createPrivateKey,
  createPublicKey,
  privateDecrypt,
  publicEncrypt,
} from 'node:crypto';
import type { RsaPrivateKey } from 'node:crypto';
import { SealpackError, usageError } from '../base/errors.js';
import { checkOptionNames } from '../base/option-checks.js';
import type { KeyWrapper } from '../keys/key.js';
import { doesNotUnwrap } from './refusal.js';

/** Options of `rsaOaep`. Each key is PEM, or a `KeyObject` of node:crypto. */
export interface RsaOaepOptions {
  /** Enough to wrap. */
  publicKey?: string | Uint8Array | { type: string };
  /** Wraps and unwraps. */
  privateKey?: string | Uint8Array | { type: string };
}

function importKey(given: unknown, create: (pem: string) => KeyObject): KeyObject {
  let key: KeyObject | undefined;
  try {
    key = given instanceof KeyObject ? given : create(given as string);
  } catch {
    // Reported below, without the key's text.
  }
  if (key?.asymmetricKeyType === 'rsa' && key.asymmetricKeyDetails!.modulusLength! >= 2048) return key;
  throw new SealpackError(
    'ERR_KEY_INVALID',
    'rsaOaep needs an RSA key of at least 2048 bits, as PEM without a passphrase or as a KeyObject.',
  );
}

function parameters(key: KeyObject, id: string): RsaPrivateKey {
  const oaepLabel = new TextEncoder().encode(`sealpack/key/${id}`);
  return { key, padding: constants.RSA_PKCS1_OAEP_PADDING, oaepHash: 'sha256', oaepLabel };
}

/** Wraps keys with RSA-OAEP and SHA-256. The label binds each to its id. */
export function rsaOaep(options: RsaOaepOptions): KeyWrapper {
  checkOptionNames(options, ['publicKey', 'privateKey'], 'rsaOaep');
  const privateKey =
    options.privateKey === undefined ? undefined : importKey(options.privateKey, createPrivateKey);
  const publicKey = importKey(options.publicKey ?? privateKey, createPublicKey);
  return {
    wrap: async ({ id, secret }) => new Uint8Array(publicEncrypt(parameters(publicKey, id), secret)),
    async unwrap(id, wrapped) {
      if (!privateKey) throw usageError('rsaOaep needs privateKey to unwrap.');
      try {
        return privateDecrypt(parameters(privateKey, id), wrapped);
      } catch {
        throw doesNotUnwrap('RSA key');
      }
    },
  };
}
