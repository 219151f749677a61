/** Numbers objects in the order in which they are first met. */
export class ObjectNumbers {
  /** The number that the next new object gets. */
  size = 0;
  /** A Set is smaller and faster, and will do until an object is met again. */
  #seen: Set<object> | undefined = new Set();
  #numbers: Map<object, number> | undefined;

  numberOf(object: object): number {
    if (this.#seen !== undefined && this.#seen.add(object).size > this.size) return this.size++;
    const numbers = this.asMap();
    const number = numbers.get(object);
    if (number !== undefined) return number;
    numbers.set(object, this.size);
    return this.size++;
  }

  asMap(): Map<object, number> {
    if (this.#numbers) return this.#numbers;
    const numbers = new Map<object, number>();
    for (const object of this.#seen!) numbers.set(object, numbers.size);
    this.#seen = undefined;
    return (this.#numbers = numbers);
  }
}
