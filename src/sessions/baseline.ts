// Finds the top-level keys of a session that a request has changed.
import type { Fields } from '../classes/class-options.js';
import { isObject } from '../graph/properties.js';
import { type Tree, sameTree } from '../record/trees.js';
import type { Serializer } from '../serializer.js';
import { MARK, setKey } from './records.js';

/** What each top-level key held at one time: a primitive as it is, and an object as a snapshot. */
export type Baseline = Map<string, unknown>;

/** Larger values go to the serializer, which also copes with cycles. */
const MAX_PARTS = 256;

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

function snapshotOf(serializer: Serializer, value: unknown): unknown {
  if (!isObject(value)) return value;
  // Every request takes two snapshots, and most sessions hold only small plain data.
  const parts: unknown[] = [];
  if (flatten(value, parts)) return parts;
  try {
    return serializer.snapshot(value);
  } catch {
    // It counts as changed, so the write will refuse it, and with its whole path.
    return Symbol('cannot be stored');
  }
}

/** False if the value is large, or holds more than primitives, Dates, plain objects and arrays. */
function flatten(value: unknown, parts: unknown[]): boolean {
  if (!isObject(value)) return parts.push(value) <= MAX_PARTS;
  const prototype = Object.getPrototypeOf(value);
  const size = prototype === Date.prototype ? +value : Array.isArray(value) ? value.length : 0;
  if (size > MAX_PARTS && prototype !== Date.prototype) return false;
  if (prototype !== Date.prototype && !isPlain(value)) return false;
  const names = Object.keys(value);
  // The Object constructor stands for a missing prototype, so that no primitive reads as the start of an object.
  parts.push(prototype ?? Object, size, names.length);
  for (const name of names)
    if (parts.push(name) > MAX_PARTS || !flatten((value as Fields)[name], parts)) return false;
  return true;
}

function isSame(a: unknown, b: unknown): boolean {
  if (Array.isArray(a) && Array.isArray(b))
    return a.length === b.length && a.every((part, index) => Object.is(part, b[index]));
  if (!isObject(a) || !isObject(b) || Array.isArray(a) || Array.isArray(b)) return Object.is(a, b);
  return sameTree(a as Tree, b as Tree);
}
