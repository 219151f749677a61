import { joinBytes } from '../base/bytes.js';

export const KEY_LENGTH = 32;
export const NONCE_LENGTH = 24;
export const TAG_LENGTH = 16;

/**
 * A cipher under one key. Both calls work in place on `data`, whose last 16 bytes are the tag.
 * The associated data is the chunks, joined.
 */
export interface Aead {
  seal(nonce: Uint8Array, associated: readonly Uint8Array[], data: Uint8Array): void;
  /** After `false`, `data` may hold unauthenticated plaintext: wipe it, never read it. */
  open(nonce: Uint8Array, associated: readonly Uint8Array[], data: Uint8Array): boolean;
}

/** For a cipher that takes its associated data in one piece. */
export function joinedChunks(chunks: readonly Uint8Array[]): Uint8Array {
  return chunks.length === 1 ? chunks[0]! : joinBytes(chunks);
}
