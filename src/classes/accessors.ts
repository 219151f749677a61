import type { Mark } from './declarations.js';
import type { Level } from './lineage.js';

/** A member that is no plain property: a #private field, an auto-accessor, or a getter and setter. */
export interface Accessor {
  get: ((instance: object) => unknown) | undefined;
  set: ((instance: object, value: unknown) => void) | undefined;
  /** False for a #private field or an auto-accessor, which only keeps what it is given. */
  isHandWritten: boolean;
}

/** Joins the marks on one #private member: a getter's mark can only get, and its setter's can only set. */
export function privateAccessor(marks: readonly Mark[]): Accessor {
  return {
    get: marks.find((mark) => mark.access?.get)?.access!.get,
    set: marks.find((mark) => mark.access?.set)?.access!.set,
    isHandWritten: marks.some(({ member }) => member === 'getter' || member === 'setter'),
  };
}

/** The getter or setter that instances inherit under this name. */
export function inheritedAccessor(name: string | symbol, lineage: readonly Level[]): Accessor | undefined {
  const level = lineage.findLast(({ prototype }) => Object.hasOwn(prototype, name));
  if (!level || name === '__proto__') return undefined;
  const { get, set } = Object.getOwnPropertyDescriptor(level.prototype, name)!;
  if (!get && !set) return undefined;
  // Only a standard decorator is told that it stands on an auto-accessor. Another one may have replaced its functions.
  const isAuto = level.marks.some((mark) => mark.name === name && mark.member === 'accessor');
  return {
    get: get && ((instance) => get.call(instance)),
    set: set && ((instance, value) => set.call(instance, value)),
    isHandWritten: !(isAuto && hasAccessorSyntax(get) && hasAccessorSyntax(set)),
  };
}

/** The language names the functions of `get x()` and `accessor x` "get x". A wrapper's has another name. */
export function hasAccessorSyntax(code: Function | undefined): boolean {
  return code !== undefined && /^[gs]et ./.test(code.name);
}

/** True for what engines and compilers throw when an object lacks a #private member. */
export function isPrivateMemberError(thrown: unknown): boolean {
  const { name, message } = Object(thrown) as Partial<Error>;
  return name === 'TypeError' && /private|receiver/i.test(String(message));
}

/** Stops a getter at its first use of a property, before it can start a query or open a connection. */
const UNREADABLE = new Proxy(
  {},
  {
    get(): never {
      throw new Error();
    },
  },
);

/** True if the first thing that the getter needs of its instance is a #private member. */
export function readsPrivateMember({ get }: Accessor): boolean {
  try {
    get?.(UNREADABLE);
    return false;
  } catch (thrown) {
    return isPrivateMemberError(thrown);
  }
}

export function fails(action: () => unknown): boolean {
  try {
    action();
    return false;
  } catch {
    return true;
  }
}
