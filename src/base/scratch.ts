const MAX_KEPT_VIEWS = 64;

/** A buffer that is used again and again. It keeps its views, since making one costs more than filling it. */
export class Scratch {
  readonly bytes: Uint8Array;
  readonly #views: (Uint8Array | undefined)[] = new Array(MAX_KEPT_VIEWS).fill(undefined);

  constructor(length: number) {
    this.bytes = new Uint8Array(length);
  }

  /** A view of the first `length` bytes. */
  start(length: number): Uint8Array {
    const kept = this.#views[length % MAX_KEPT_VIEWS];
    if (kept?.length === length) return kept;
    return (this.#views[length % MAX_KEPT_VIEWS] = this.bytes.subarray(0, length));
  }
}
