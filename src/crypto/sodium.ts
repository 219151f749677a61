// XChaCha20-Poly1305 on libsodium. It gives the same bytes as portable.ts.
import { checkMethods } from '../base/option-checks.js';
import { type Aead, TAG_LENGTH, joinedChunks } from './aead.js';
import type { Engine } from './engine.js';

/** The part of sodium-native that sealpack calls. */
export interface Sodium {
  crypto_aead_xchacha20poly1305_ietf_encrypt(
    ciphertext: Uint8Array,
    message: Uint8Array,
    associated: Uint8Array,
    secretNonce: null,
    nonce: Uint8Array,
    key: Uint8Array,
  ): unknown;
  crypto_aead_xchacha20poly1305_ietf_decrypt(
    message: Uint8Array,
    secretNonce: null,
    ciphertext: Uint8Array,
    associated: Uint8Array,
    nonce: Uint8Array,
    key: Uint8Array,
  ): unknown;
}

/**
 * Runs the default suite on sodium-native, which is faster for small records. The records are the same.
 *
 * @example new Serializer({ keys, engine: sodiumEngine(sodium) }); // import sodium from 'sodium-native'
 */
export function sodiumEngine(sodium: Sodium): Engine {
  checkMethods(
    sodium,
    ['crypto_aead_xchacha20poly1305_ietf_encrypt', 'crypto_aead_xchacha20poly1305_ietf_decrypt'],
    "sodiumEngine takes the default export of sodium-native: import sodium from 'sodium-native'.",
  );
  return {
    suite: 'xchacha20-poly1305',
    createAead: (key): Aead => ({
      seal(nonce, associated, data) {
        const message = data.subarray(0, -TAG_LENGTH);
        sodium.crypto_aead_xchacha20poly1305_ietf_encrypt(
          data,
          message,
          joinedChunks(associated),
          null,
          nonce,
          key,
        );
      },
      open(nonce, associated, data) {
        const message = data.subarray(0, -TAG_LENGTH);
        try {
          sodium.crypto_aead_xchacha20poly1305_ietf_decrypt(
            message,
            null,
            data,
            joinedChunks(associated),
            nonce,
            key,
          );
          return true;
        } catch {
          return false;
        }
      },
    }),
  };
}
