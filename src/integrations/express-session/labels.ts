/** Values on objects of others, which neither they nor a copy can see. */
export interface Labels<T> {
  get(object: unknown): T | undefined;
  set(object: object, value: T): void;
}

/** Its constructor gives back the object, so a subclass puts its private fields on that. */
// oxlint-disable-next-line typescript/no-extraneous-class
class Existing {
  constructor(object: object) {
    return object;
  }
}

/** As a WeakMap, but in a private field: with new keys in each request, a WeakMap keeps the collector busy. */
export function newLabels<T>(): Labels<T> {
  return class Labelled extends Existing {
    #value: T | undefined;

    static get(object: unknown): T | undefined {
      return Object(object) === object && #value in (object as object)
        ? (object as Labelled).#value
        : undefined;
    }

    static set(object: object, value: T): void {
      (#value in object ? object : new Labelled(object)).#value = value;
    }
  };
}
