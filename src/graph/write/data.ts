// Describes the objects that are no instance of a defined class.
import { BUILT_IN_BY_CLASS_NAME, type BuiltIn, irregularArray, platformClassName } from '../built-ins.js';
import { enumerableSymbols, ownValues } from '../properties.js';
import { Tag } from '../tags.js';
import type { Node } from './node.js';
import { Refusal } from './walk.js';

/** Returns false for an object that is not plain, not an array and not of a supported built-in class. */
export function describeData(node: Node, prototype: object | null): boolean {
  const { value } = node;
  const className =
    prototype === null || prototype === Object.prototype ? 'Object' : platformClassName(prototype);
  if (className === 'Object' && !Array.isArray(value)) {
    describeProperties(node);
    if (prototype === null) node.tag = Tag.bareObject;
  } else if (className === 'Array' && Array.isArray(value)) {
    describeArray(node, value);
  } else {
    const builtIn = className && BUILT_IN_BY_CLASS_NAME.get(className);
    if (!builtIn) return false;
    describeBuiltIn(node, builtIn, className);
    if (!builtIn.allowsProperties && Object.keys(value).length > 0) {
      throw new Refusal(
        'ERR_UNSERIALIZABLE',
        `A ${className} with properties of its own cannot be stored`,
        'Keep them beside it',
      );
    }
    // Runtimes keep the state of some built-ins under symbols.
    return true;
  }
  if (enumerableSymbols(value).length > 0) {
    throw new Refusal('ERR_UNSERIALIZABLE', 'A property named by a symbol cannot be stored', 'Remove it');
  }
  return true;
}

export function describeProperties(node: Node): void {
  const names = Object.keys(node.value);
  node.items = ownValues(node.value, names);
  node.names = names;
}

function describeArray(node: Node, array: unknown[]): void {
  const items = Object.values(array);
  // As many named properties as holes would pass the first test. A hole reads as undefined.
  const regular = items.length === array.length && (!array.includes(undefined) || lastKeyIsLastIndex(array));
  if (!regular) return describeBuiltIn(node, irregularArray as BuiltIn, 'Array');
  node.tag = Tag.array;
  node.items = items;
}

function lastKeyIsLastIndex(array: unknown[]): boolean {
  return Object.keys(array).at(-1) === String(array.length - 1);
}

export function describeBuiltIn(node: Node, builtIn: BuiltIn, className: string): void {
  node.items = builtIn.split(node.value, className);
  node.tag = builtIn.tag;
  node.builtIn = builtIn;
}
