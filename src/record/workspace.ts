import { Scratch } from '../base/scratch.js';
import { release } from '../base/wiping.js';

const REUSED_LENGTH = 8192;

/**
 * Private memory to check and decrypt a record in. The caller's bytes are read once, so changing them
 * during a call has no effect, and they never hold plaintext.
 */
export class Workspace {
  readonly #reused = new Scratch(REUSED_LENGTH);
  #onLoan: Uint8Array | undefined;

  copy(record: Uint8Array): Uint8Array {
    if (this.#onLoan || record.length > REUSED_LENGTH) return new Uint8Array(record);
    this.#reused.bytes.set(record);
    return (this.#onLoan = this.#reused.start(record.length));
  }

  wipe(copy: Uint8Array): void {
    release(copy);
    if (copy === this.#onLoan) this.#onLoan = undefined;
  }
}
