// The suites in plain JavaScript, from @noble/ciphers.
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { nobleAes } from '#platform';
import { joinBytes } from '../base/bytes.js';
import { usageError } from '../base/errors.js';
import { type Aead, TAG_LENGTH, joinedChunks } from './aead.js';

// noble is faster with an output buffer of its own: with ours, it checks for overlaps, which costs more than a copy.
export function portableXChaCha(key: Uint8Array): Aead {
  return {
    seal(nonce, associated, data) {
      data.set(
        xchacha20poly1305(key, nonce, joinedChunks(associated)).encrypt(data.subarray(0, -TAG_LENGTH)),
      );
    },
    open(nonce, associated, data) {
      try {
        const plaintext = xchacha20poly1305(key, nonce, joinedChunks(associated)).decrypt(data);
        data.set(plaintext);
        plaintext.fill(0);
        return true;
      } catch {
        return false;
      }
    },
  };
}

/** The two CMAC inputs that XAES-256-GCM (c2sp.org/XAES-256-GCM) derives its GCM key from. */
export function xaesKeyBlocks(nonce: Uint8Array): Uint8Array {
  const blocks = new Uint8Array(32);
  blocks[1] = 1;
  blocks[17] = 2;
  blocks[2] = blocks[18] = 0x58;
  for (let index = 0; index < 12; index++) blocks[4 + index] = blocks[20 + index] = nonce[index]!;
  return blocks;
}

export function portableXaes(key: Uint8Array): Aead {
  if (!nobleAes)
    throw usageError(
      "The xaes-256-gcm suite needs AES from node:crypto, and this runtime's failed its self-test.",
    );
  const { cmac, gcm } = nobleAes;
  function run(
    direction: 'encrypt' | 'decrypt',
    nonce: Uint8Array,
    associated: readonly Uint8Array[],
    data: Uint8Array,
  ): void {
    const blocks = xaesKeyBlocks(nonce);
    const gcmKey = joinBytes([cmac(blocks.subarray(0, 16), key), cmac(blocks.subarray(16), key)]);
    try {
      const input = direction === 'encrypt' ? data.subarray(0, -TAG_LENGTH) : data;
      const output = gcm(gcmKey, nonce.subarray(12), joinedChunks(associated))[direction](input);
      data.set(output);
      output.fill(0);
    } finally {
      gcmKey.fill(0);
    }
  }
  return {
    seal: (nonce, associated, data) => run('encrypt', nonce, associated, data),
    open(nonce, associated, data) {
      try {
        run('decrypt', nonce, associated, data);
        return true;
      } catch {
        return false;
      }
    },
  };
}
