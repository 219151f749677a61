// What lies in an object that is plain data: a plain object, an array, or a value of a built-in type.
import type { ClassPlan } from '../classes/plan.js';
import { BUILT_IN_BY_CLASS_NAME, type BuiltIn, irregularArray, platformClassName } from './built-ins.js';
import { isObject, ownValues, sameNames } from './properties.js';
import { Refusal } from './refusal.js';
import { Tag } from './tags.js';

/** Plain data always has all four, in this order, so that the walk meets one kind of object. */
export interface Contents {
  tag: number;
  /** For a leaf, primitives and bytes. */
  items: unknown[];
  /** The names of the items, for objects and instances. */
  names?: readonly string[] | undefined;
  builtIn?: BuiltIn | undefined;
}

/** The name of the built-in class with exactly this prototype. An object without one counts as plain. */
export function builtInName(prototype: object | null): string | undefined {
  if (prototype === Array.prototype) return 'Array';
  return prototype === null || prototype === Object.prototype ? 'Object' : platformClassName(prototype);
}

/** Undefined for an object of any other class. It runs getters, which may throw. A known `prototype` spares a look-up. */
export function dataOf(
  object: object,
  className = builtInName(Object.getPrototypeOf(object)),
  prototype?: object | null,
): Contents | undefined {
  if (Array.isArray(object)) {
    if (className !== 'Array') return undefined;
    const items = elementsOf(object);
    return items
      ? { tag: Tag.array, items, names: undefined, builtIn: undefined }
      : builtInContents(object, irregularArray as BuiltIn, className);
  }
  if (className === 'Object') return propertiesOf(object, prototype);
  const builtIn = className && BUILT_IN_BY_CLASS_NAME.get(className);
  return builtIn ? builtInContents(object, builtIn, className) : undefined;
}

export function propertiesOf(
  object: object,
  prototype: object | null = Object.getPrototypeOf(object),
): Contents {
  const names = Object.keys(object);
  const tag = prototype === null ? Tag.bareObject : Tag.object;
  return { tag, items: ownValues(object, names), names, builtIn: undefined };
}

function builtInContents(object: object, builtIn: BuiltIn, className: string): Contents {
  try {
    return { tag: builtIn.tag, items: builtIn.split(object, className), names: undefined, builtIn };
  } catch (thrown) {
    const fix = 'If it is a Proxy, store the object behind it. Otherwise see revealSensitiveCause()';
    throw new Refusal(`Reading this ${className} threw an error`, fix, { thrown });
  }
}

/** Undefined for an array with holes or named properties. */
export function elementsOf(array: unknown[]): unknown[] | undefined {
  const items = Object.values(array);
  if (items.length !== array.length) return undefined;
  // As many named properties as holes would pass the first test. A hole reads as undefined.
  const mayHaveHoles = array.includes(undefined);
  return !mayHaveHoles || Object.keys(array).at(-1) === String(array.length - 1) ? items : undefined;
}

/** The keys and values in an instance of a subclass of Map, Set or Array. */
export function entriesOf(instance: object, { builtInBase }: ClassPlan): readonly unknown[] {
  const isCollection = builtInBase === 'Map' || builtInBase === 'Set' || builtInBase === 'Array';
  return (isCollection && dataOf(instance, builtInBase)?.items) || [];
}

export function isLeaf(contents: Contents): boolean {
  return contents.builtIn !== undefined && 'build' in contents.builtIn;
}

/** True for the same value, or for plain data with equal contents. Instances of one class count as equal. */
export function sameContent(first: unknown, second: unknown): boolean {
  if (!isObject(first) || !isObject(second)) return Object.is(first, second);
  const compared = new Map<object, object>();
  const pending: unknown[][] = [[first, second]];
  for (const [a, b] of pending) {
    if (Object.is(a, b)) continue;
    if (!isObject(a) || !isObject(b)) return false;
    if (compared.get(a) === b) continue;
    if (compared.has(a)) return false;
    compared.set(a, b);
    const [left, right] = [dataOf(a), dataOf(b)];
    if (!left && Object.getPrototypeOf(a) === Object.getPrototypeOf(b)) continue;
    if (!left || left.tag !== right?.tag || left.items.length !== right.items.length) return false;
    if (!sameNames(left.names ?? [], right.names ?? [])) return false;
    if (left.tag !== Tag.binary) left.items.forEach((item, slot) => pending.push([item, right.items[slot]]));
    else if (left.items.join() !== right.items.join()) return false;
  }
  return true;
}
