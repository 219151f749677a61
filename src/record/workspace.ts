import { Scratch } from '../base/scratch.js';
import { release } from '../base/wiping.js';

const FIRST_LENGTH = 8192;
const MAX_REUSED_LENGTH = 128 * 1024;

/**
 * Private memory to check and decrypt a record in. The caller's bytes are read once, so changing them
 * during a call has no effect, and they never hold plaintext.
 */
export class Workspace {
  #reused = new Scratch(FIRST_LENGTH);
  #onLoan: Uint8Array | undefined;

  copy(record: Uint8Array): Uint8Array {
    if (this.#onLoan || record.length > MAX_REUSED_LENGTH) return new Uint8Array(record);
    if (record.length > this.#reused.bytes.length) this.#reused = new Scratch(MAX_REUSED_LENGTH);
    this.#reused.bytes.set(record);
    return (this.#onLoan = this.#reused.start(record.length));
  }

  wipe(copy: Uint8Array): void {
    if (copy !== this.#onLoan) return release(copy);
    copy.fill(0);
    this.#onLoan = undefined;
  }
}
