import { holdsAt } from '../base/bytes.js';
import { SealpackError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { Scratch } from '../base/scratch.js';
import { release } from '../base/wiping.js';
import type { StoredClass } from '../classes/allowlist.js';
import { NONCE_LENGTH, TAG_LENGTH } from '../crypto/aead.js';
import { NoncePool } from '../crypto/nonce-pool.js';
import type { RecordKey } from '../crypto/record-key.js';
import { compress, decompress } from './compression.js';
import { type Context, associatedData } from './context.js';
import { type Content, type Envelope, classTable, layOut } from './envelope.js';
import { Cursor } from './framing.js';
import { TreeDecoder, forgetDecoded, scanTree, withEncodedTrees } from './tree-bytes.js';
import type { TreeSource, Trees } from './trees.js';

export interface SealOptions {
  context: Context;
  expiresAt: number | undefined;
  compressed: boolean;
}

/** Trees ⇄ sealed bytes, with one AEAD call for each record. No method waits. */
export class Sealer {
  readonly #limits: Limits;
  readonly #nonces = new NoncePool();
  readonly #scratch = new Scratch(2048);

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  seal(classes: readonly StoredClass[], trees: Trees, key: RecordKey, options: SealOptions): Uint8Array {
    const { context, expiresAt, compressed } = options;
    return withEncodedTrees(classTable(classes), trees, (visible, secret) => {
      const plaintext = compressed ? compress(secret, this.#limits) : secret;
      try {
        return this.#encrypt({ compressed, expiresAt, visible, plaintext }, key, context);
      } finally {
        if (compressed) for (const chunk of plaintext) chunk.fill(0);
      }
    });
  }

  /** Checks the commitment, then the tag, and decrypts in place. The caller wipes `envelope.bytes` either way. */
  open(envelope: Envelope, key: RecordKey, context: Context): void {
    const { bytes, commitmentStart, nonceStart, ciphertextStart, keyId } = envelope;
    const nonce = bytes.subarray(nonceStart, nonceStart + NONCE_LENGTH);
    if (!holdsAt(bytes, commitmentStart, key.commitment)) {
      const message = `Key "${keyId}" is not the key that this record names by that id. Is the keyring from another environment?`;
      throw new SealpackError('ERR_KEY_MISMATCH', message);
    }
    const associated = associatedData(bytes, ciphertextStart, context, this.#scratch);
    if (!key.aead.open(nonce, associated, bytes.subarray(ciphertextStart))) {
      throw new SealpackError(
        'ERR_AUTHENTICATION',
        'The record was changed, or it was written with another context.',
      );
    }
  }

  /** Lends `use` the trees of an opened envelope. */
  decode<T>(opened: Envelope, use: (trees: Trees<TreeSource>) => T): T {
    const { bytes, ciphertextStart } = opened;
    const inflated = opened.compressed ? decompress(plaintextOf(opened), this.#limits) : undefined;
    try {
      const cursor = inflated
        ? new Cursor(inflated)
        : new Cursor(bytes, ciphertextStart, bytes.length - TAG_LENGTH);
      const span = scanTree(cursor);
      cursor.expectEnd();
      return use({
        clear: new TreeDecoder(bytes, opened.clear),
        secret: new TreeDecoder(cursor.bytes, span),
      });
    } finally {
      forgetDecoded();
      if (inflated) release(inflated);
    }
  }

  /** Seals the content of an opened envelope again, without decoding it. */
  reseal(opened: Envelope, key: RecordKey, context: Context): Uint8Array {
    const { compressed, expiresAt } = opened;
    const visible = [opened.bytes.subarray(opened.visibleStart, opened.visibleEnd)];
    return this.#encrypt({ compressed, expiresAt, visible, plaintext: [plaintextOf(opened)] }, key, context);
  }

  #encrypt(content: Content, key: RecordKey, context: Context): Uint8Array {
    const nonce = this.#nonces.next();
    const { bytes, ciphertextStart } = layOut(content, key, nonce, this.#limits);
    const associated = associatedData(bytes, ciphertextStart, context, this.#scratch);
    key.aead.seal(nonce, associated, bytes.subarray(ciphertextStart));
    return bytes;
  }
}

function plaintextOf(opened: Envelope): Uint8Array {
  return opened.bytes.subarray(opened.ciphertextStart, -TAG_LENGTH);
}
