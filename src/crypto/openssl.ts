// The suites on node:crypto. They give the same bytes as portable.ts.
import type * as NodeCrypto from 'node:crypto';
import { hchacha } from '@noble/ciphers/chacha.js';
import { nodeCrypto } from '#platform';
import { release } from '../base/wiping.js';
import { type Aead, TAG_LENGTH } from './aead.js';
import { xaesKeyBlocks } from './portable.js';

// update() allocates its output, so large data goes through in pieces.
const PIECE_LENGTH = 256 * 1024;
// GCM would accept a 4-byte tag without this.
const FULL_TAG = { authTagLength: TAG_LENGTH };

/** Returns the key and 12-byte nonce for one record. The caller wipes the key. */
type Extend = (nonce: Uint8Array) => { key: Uint8Array; nonce: Uint8Array };

function transform(
  cipher: NodeCrypto.CipherGCM | NodeCrypto.DecipherGCM,
  associated: readonly Uint8Array[],
  data: Uint8Array,
): void {
  for (const chunk of associated) cipher.setAAD(chunk);
  const length = data.length - TAG_LENGTH;
  for (let start = 0; start < length; start += PIECE_LENGTH) {
    const output = cipher.update(data.subarray(start, Math.min(start + PIECE_LENGTH, length)));
    data.set(output, start);
    release(output);
  }
}

function extendedNonceAead(name: 'aes-256-gcm' | 'chacha20-poly1305', extend: Extend): Aead {
  const { createCipheriv, createDecipheriv } = nodeCrypto();
  const algorithm = name as NodeCrypto.CipherGCMTypes;
  return {
    seal(nonce, associated, data) {
      const inner = extend(nonce);
      const cipher = createCipheriv(algorithm, inner.key, inner.nonce, FULL_TAG);
      inner.key.fill(0);
      transform(cipher, associated, data);
      cipher.final();
      data.set(cipher.getAuthTag(), data.length - TAG_LENGTH);
    },
    open(nonce, associated, data) {
      const inner = extend(nonce);
      const decipher = createDecipheriv(algorithm, inner.key, inner.nonce, FULL_TAG);
      inner.key.fill(0);
      decipher.setAuthTag(data.subarray(-TAG_LENGTH));
      transform(decipher, associated, data);
      try {
        decipher.final();
        return true;
      } catch {
        return false;
      }
    },
  };
}

function words(bytes: Uint8Array): Uint32Array {
  return new Uint32Array(bytes.buffer);
}

/** OpenSSL has no XChaCha, so HChaCha20 turns the first 16 nonce bytes into a key for its ChaCha20. */
export function opensslXChaCha(key: Uint8Array): Aead {
  const constant = words(new Uint8Array(new TextEncoder().encode('expand 32-byte k')));
  const keyWords = words(new Uint8Array(key));
  const nonceStart = new Uint8Array(16);
  const nonceWords = words(nonceStart);
  const inner = { key: new Uint8Array(32), nonce: new Uint8Array(12) };
  const innerKeyWords = words(inner.key);
  return extendedNonceAead('chacha20-poly1305', (nonce) => {
    nonceStart.set(nonce.subarray(0, 16));
    hchacha(constant, keyWords, nonceWords, innerKeyWords);
    inner.nonce.set(nonce.subarray(16), 4);
    return inner;
  });
}

/**
 * Follows the XAES specification's own form of one-block CMAC, AES(block ⊕ K1), so that the long-lived key
 * only meets the platform's constant-time AES.
 */
export function opensslXaes(key: Uint8Array): Aead {
  const aes = nodeCrypto().createCipheriv('aes-256-ecb', key, null).setAutoPadding(false);
  const zeroBlock = aes.update(new Uint8Array(16));
  const k1 = new Uint8Array(16).map(
    (_, index) => (zeroBlock[index]! << 1) | ((zeroBlock[index + 1] ?? 0) >> 7),
  );
  k1[15]! ^= 0x87 & -(zeroBlock[0]! >> 7);
  zeroBlock.fill(0);
  return extendedNonceAead('aes-256-gcm', (nonce) => {
    const blocks = xaesKeyBlocks(nonce);
    for (let index = 0; index < 32; index++) blocks[index]! ^= k1[index % 16]!;
    const innerKey = aes.update(blocks);
    blocks.fill(0);
    return { key: innerKey, nonce: nonce.subarray(12) };
  });
}
