/** Numbers objects in the order in which they are first met. */
export class ObjectNumbers {
  /** A Set is smaller and faster, and will do until an object is met again. */
  #known: Set<object> | Map<object, number> = new Set();

  get size(): number {
    return this.#known.size;
  }

  /** A new object gets the number that `size` had. */
  numberOf(object: object): number {
    const known = this.#known;
    const next = known.size;
    if (known instanceof Set && known.add(object).size > next) return next;
    const numbers = this.asMap();
    const number = numbers.get(object);
    if (number === undefined) numbers.set(object, next);
    return number ?? next;
  }

  asMap(): Map<object, number> {
    if (this.#known instanceof Map) return this.#known;
    const numbers = new Map<object, number>();
    for (const object of this.#known) numbers.set(object, numbers.size);
    return (this.#known = numbers);
  }
}
