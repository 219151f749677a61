import type { Aead } from './aead.js';

/** Another implementation of a cipher suite, such as `sodiumEngine`. It gives the same bytes as the default. */
export interface Engine {
  /** The name of the suite that it implements. The other suite keeps its default engine. */
  readonly suite: string;
  /** The cipher under one key of 32 bytes. */
  createAead(key: Uint8Array): Aead;
}
