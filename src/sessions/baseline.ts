// Finds the top-level keys of a session that a request has changed.
import type { Fields } from '../classes/class-options.js';
import { isObject } from '../graph/properties.js';
import { type Tree, sameTree } from '../record/trees.js';
import type { Serializer } from '../serializer.js';
import { MARK, setKey } from './records.js';

/** What each top-level key held at one time: a primitive as it is, and an object as a snapshot. */
export type Baseline = Map<string, unknown>;

/** `ignored` names a key that the framework keeps for itself. */
export function baselineOf(serializer: Serializer, data: Fields, ignored: string | undefined): Baseline {
  const baseline: Baseline = new Map();
  for (const name of Object.keys(data))
    if (name !== MARK && name !== ignored) baseline.set(name, snapshotOf(serializer, data[name]));
  return baseline;
}

/** The keys that were set, changed or deleted. */
export function changedKeys(before: Baseline | undefined, after: Baseline): string[] {
  const names: string[] = [];
  for (const [name, value] of after)
    if (!before?.has(name) || !isSame(before.get(name), value)) names.push(name);
  for (const name of before?.keys() ?? []) if (!after.has(name)) names.push(name);
  return names;
}

/** Makes these keys of `target` what they are in `source`, which may lack them. */
export function copyKeys(target: Fields, source: Fields, names: readonly string[]): Fields {
  for (const name of names) {
    if (Object.hasOwn(source, name)) setKey(target, name, source[name]);
    else delete target[name];
  }
  return target;
}

/** A copy whose plain objects and arrays have no symbol keys. Libraries add them, since JSON skips them. */
export function withoutSymbolKeys<T>(value: T, copies = new Map<unknown, Fields>()): T {
  if (!isPlain(value)) return value;
  if (!copies.has(value)) {
    const copy: Fields = Array.isArray(value)
      ? Object.assign([], { length: value.length })
      : Object.create(Object.getPrototypeOf(value));
    copies.set(value, copy);
    for (const name of Object.keys(value)) setKey(copy, name, withoutSymbolKeys(value[name], copies));
  }
  return copies.get(value) as T;
}

function isPlain(value: unknown): value is Fields {
  if (!isObject(value)) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === Array.prototype || prototype === null;
}

/** What the serializer would write, so that it alone says what counts as a change. */
function snapshotOf(serializer: Serializer, value: unknown): unknown {
  if (!isObject(value)) return value;
  try {
    return serializer.snapshot(value);
  } catch {
    // As in a save, symbol keys are then left out.
  }
  try {
    return serializer.snapshot(withoutSymbolKeys(value));
  } catch {
    // It counts as changed, so the write will refuse it, and with its whole path.
    return Symbol('cannot be stored');
  }
}

function isSame(a: unknown, b: unknown): boolean {
  return isObject(a) && isObject(b) ? sameTree(a as Tree, b as Tree) : Object.is(a, b);
}
