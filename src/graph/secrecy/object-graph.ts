/**
 * All that the rule needs to know of a value: its objects, by number, and which holds which. The root is 0,
 * and each other object is added after one that holds it.
 */
export class ObjectGraph {
  size = 0;
  linkCount = 0;
  /** The instances of defined classes. */
  readonly instances: number[] = [];
  /** Binary data, with the memory that it shows. */
  readonly binaries: { object: number; bytes: Uint8Array }[] = [];
  /** Three numbers for each link. They lie outside the heap, since there may be millions. */
  #links = new Int32Array(15);

  addObject(): number {
    return this.size++;
  }

  /** `encrypted`: the holder is an instance, and holds the object in an encrypted field. */
  addLink(holder: number, object: number, encrypted: boolean): void {
    const at = 3 * this.linkCount++;
    if (at === this.#links.length) {
      const grown = new Int32Array(4 * at);
      grown.set(this.#links);
      this.#links = grown;
    }
    this.#links[at] = holder;
    this.#links[at + 1] = object;
    this.#links[at + 2] = encrypted ? 1 : 0;
  }

  holderOf(link: number): number {
    return this.#links[3 * link]!;
  }

  targetOf(link: number): number {
    return this.#links[3 * link + 1]!;
  }

  isEncrypted(link: number): boolean {
    return this.#links[3 * link + 2] === 1;
  }

  /** False if each object has one holder, and no two can show the same memory. */
  get mayShare(): boolean {
    return this.linkCount >= this.size || this.binaries.length > 1;
  }

  /** Returns a function that lists what an object holds, or with `backwards`, what holds it. */
  neighbours({ backwards = false } = {}): (object: number) => number[] {
    const latest = new Int32Array(this.size).fill(-1);
    const previous = new Int32Array(this.linkCount);
    for (let link = 0; link < this.linkCount; link++) {
      const start = backwards ? this.targetOf(link) : this.holderOf(link);
      previous[link] = latest[start]!;
      latest[start] = link;
    }
    return (object) => {
      const found = [];
      for (let link = latest[object]!; link >= 0; link = previous[link]!)
        found.push(backwards ? this.holderOf(link) : this.targetOf(link));
      return found;
    };
  }
}
