// A mixin's members are copied from its prototype to another class, and no link to its marks goes with them.
// So each function that a marked class's body defines is noted, and a class that has one borrows those marks.
import { sharedTable } from './declarations.js';

/** For a function, the prototype of the class that defines it, or that class's decorator metadata. */
const origins = (): WeakMap<object, object> => sharedTable('sealpack.origins');

function ownFunctions(prototype: object): Function[] {
  return Reflect.ownKeys(prototype).flatMap((name) => {
    const { value, get, set } = Object.getOwnPropertyDescriptor(prototype, name)!;
    return name === 'constructor' ? [] : [value, get, set].filter((each) => typeof each === 'function');
  });
}

export function noteOrigin(code: unknown, origin: object): void {
  if (typeof code === 'function') origins().set(code, origin);
}

export function noteMembers(prototype: object, type: unknown): void {
  if (typeof type !== 'function') return;
  const { toString } = Function.prototype;
  const body = toString.call(type);
  // A library may put one function on many classes that have nothing else in common.
  for (const code of ownFunctions(prototype)) {
    if (body.includes(toString.call(code))) noteOrigin(code, prototype);
  }
}

/** Where the functions on this prototype came from, if from elsewhere. */
export function lendersOf(prototype: object): object[] {
  if (Object.getPrototypeOf(prototype) === null) return [];
  const table = origins();
  // Most helpers for mixins copy `constructor` too.
  const copied: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  const lenders = new Set<object | undefined>(ownFunctions(prototype).map((code) => table.get(code)));
  if (typeof copied === 'function') lenders.add(copied.prototype);
  return [...lenders].filter((each): each is object => each !== undefined && each !== prototype);
}
