import { scrypt } from 'node:crypto';
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { joinBytes } from '../base/bytes.js';
import { usageError } from '../base/errors.js';
import { KEY_LENGTH, NONCE_LENGTH, TAG_LENGTH } from '../crypto/aead.js';
import type { KeyWrapper } from '../keys/key.js';
import { doesNotUnwrap } from './refusal.js';

const VERSION = 1;
const SALT_END = 1 + 16;
const HEADER_LENGTH = SALT_END + NONCE_LENGTH;
// 128 MiB. The version fixes the cost, so that a planted entry can neither lower nor raise it.
const COST = { N: 2 ** 17, r: 8, p: 1, maxmem: 256 * 1024 * 1024 };

/** Wraps keys under a passphrase, with scrypt and XChaCha20-Poly1305. It is as strong as the passphrase. */
export function passphrase(phrase: string): KeyWrapper {
  if (typeof phrase !== 'string' || phrase === '')
    throw usageError('passphrase needs a string that is not empty.');
  // The same letters typed on another system may be other code points.
  const phraseBytes = new TextEncoder().encode(phrase.normalize('NFC'));

  async function run(
    direction: 'encrypt' | 'decrypt',
    id: string,
    header: Uint8Array,
    data: Uint8Array,
  ): Promise<Uint8Array> {
    const key = await new Promise<Uint8Array>((resolve, reject) => {
      scrypt(phraseBytes, header.subarray(1, SALT_END), KEY_LENGTH, COST, (error, derived) =>
        error ? reject(error) : resolve(derived),
      );
    });
    try {
      return xchacha20poly1305(
        key,
        header.subarray(SALT_END),
        new TextEncoder().encode(`sealpack/key/${id}`),
      )[direction](data);
    } catch {
      throw doesNotUnwrap('passphrase');
    } finally {
      key.fill(0);
    }
  }

  return {
    async wrap({ id, secret }) {
      const header = crypto.getRandomValues(new Uint8Array(HEADER_LENGTH));
      header[0] = VERSION;
      return joinBytes([header, await run('encrypt', id, header, secret)]);
    },
    async unwrap(id, wrapped) {
      if (wrapped[0] !== VERSION || wrapped.length !== HEADER_LENGTH + KEY_LENGTH + TAG_LENGTH)
        throw doesNotUnwrap('wrapper');
      return run('decrypt', id, wrapped.subarray(0, HEADER_LENGTH), wrapped.subarray(HEADER_LENGTH));
    },
  };
}
