import { NONCE_LENGTH } from './aead.js';

const POOL_LENGTH = 64 * NONCE_LENGTH;
// Two processes restored from one snapshot (of V8, or of a whole VM) would draw the same pooled nonces.
// Saving and restoring one takes longer than this, so they both find the pool out of date.
const LIFETIME_MS = 2;

/** Random nonces, drawn in batches because each call to the system's generator is slow. */
export class NoncePool {
  readonly #pool = new Uint8Array(POOL_LENGTH);
  // Starts empty: Workers forbid random numbers while modules load.
  #offset = POOL_LENGTH;
  #filledAt = 0;

  /** Valid until the next call. */
  next(): Uint8Array {
    const now = Date.now();
    if (this.#offset === POOL_LENGTH || Math.abs(now - this.#filledAt) > LIFETIME_MS) {
      crypto.getRandomValues(this.#pool);
      this.#offset = 0;
      this.#filledAt = now;
    }
    return this.#pool.subarray(this.#offset, (this.#offset += NONCE_LENGTH));
  }
}
