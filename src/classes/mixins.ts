// A mixin's members are copied from its prototype to another class, and no link to its marks goes with them.
// So the functions of each marked class are noted, and a class that has one of them borrows those marks.
import { sharedTable } from './declarations.js';

/** For a function, the prototype of the class that defines it, or that class's decorator metadata. */
const origins = (): WeakMap<object, object> => sharedTable('sealpack.origins');
/** For a function, each marked class that had it. A library may put one on classes that have nothing else in common. */
const carriers = (): WeakMap<object, ReadonlySet<Function>> => sharedTable('sealpack.carriers');

/** The methods, getters and setters that one prototype has, or those under the given names. */
export function ownFunctions(prototype: object, names = Reflect.ownKeys(prototype)): Function[] {
  return names.flatMap((name) => {
    const { value, get, set } = Object.getOwnPropertyDescriptor(prototype, name) ?? {};
    return name === 'constructor' ? [] : [value, get, set].filter((each) => typeof each === 'function');
  });
}

export function noteOrigin(code: unknown, origin: object): void {
  if (typeof code === 'function') origins().set(code, origin);
}

export function noteMembers(prototype: object, type: unknown): void {
  if (typeof type !== 'function') return;
  const table = carriers();
  for (const code of ownFunctions(prototype)) table.set(code, new Set(table.get(code)).add(type));
}

/** Only for a function that two classes share is the source read, to tell which of them defines it. */
function originOf(code: Function, prototype: object): object | undefined {
  const { toString } = Function.prototype;
  const defines = (type: Function): boolean =>
    type.prototype !== prototype && toString.call(type).includes(toString.call(code));
  const known = origins().get(code);
  if (known) return known;
  const origin: object | undefined = [...(carriers().get(code) ?? [])].find(defines)?.prototype;
  if (origin) noteOrigin(code, origin);
  return origin;
}

/** Where the functions on this prototype came from, if from elsewhere. */
export function lendersOf(prototype: object): object[] {
  if (Object.getPrototypeOf(prototype) === null) return [];
  // Most helpers for mixins copy `constructor` too.
  const copied: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  const lenders = new Set<object | undefined>(
    ownFunctions(prototype).map((code) => originOf(code, prototype)),
  );
  if (typeof copied === 'function') lenders.add(copied.prototype);
  return [...lenders].filter((each): each is object => each !== undefined && each !== prototype);
}
