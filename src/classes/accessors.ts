import type { Mark } from './declarations.js';

/** A field that is no own property: a #private field, an auto-accessor, or a getter and setter. */
export interface Accessor {
  get(instance: object): unknown;
  set: ((instance: object, value: unknown) => void) | undefined;
  /** False once it is known to work on #private state, which no own property can expose. */
  mayReadOwnFields: boolean;
}

/** Joins the marks on one member: a getter's mark can only get, and its setter's can only set. */
export function markedAccessor(marks: readonly Mark[]): Accessor {
  return {
    get: marks.find((mark) => mark.access?.get)?.access!.get ?? (() => undefined),
    set: marks.find((mark) => mark.access?.set)?.access!.set,
    mayReadOwnFields: false,
  };
}

/** The getter and setter that `prototype` has or inherits under this name. */
export function inheritedAccessor(prototype: object | null, name: string): Accessor | undefined {
  if (prototype === null || name === '__proto__') return undefined;
  const descriptor = Object.getOwnPropertyDescriptor(prototype, name);
  if (!descriptor) return inheritedAccessor(Object.getPrototypeOf(prototype), name);
  const { get, set } = descriptor;
  if (!get) return undefined;
  return {
    get: (instance) => get.call(instance),
    set: set && ((instance, value) => set.call(instance, value)),
    mayReadOwnFields: true,
  };
}

/** The properties that a getter reads. An encrypted `get token()` would be pointless with `_token` in the clear. */
export function backingFields(accessor: Accessor, instance: object): string[] {
  const names: string[] = [];
  if (!accessor.mayReadOwnFields) return names;
  const spy = new Proxy(instance, {
    get(target, name, receiver): unknown {
      if (typeof name === 'string') names.push(name);
      return Reflect.get(target, name, receiver);
    },
  });
  try {
    accessor.get(spy);
  } catch {
    // A proxy has no #private fields.
    if (names.length === 0) accessor.mayReadOwnFields = false;
  }
  return names;
}

/** True if the getter fails on an object that the constructor has not seen, for want of a #private member. */
export function readsPrivateState(accessor: Accessor, prototype: object): boolean {
  try {
    accessor.get(Object.create(prototype));
    return false;
  } catch (error) {
    // A getter may also trip over an ordinary field that is missing. Only the message tells the two apart.
    return /private|receiver/i.test(String(error));
  }
}
