// What can be saved of a result of `load` that is not as it should be.
import { hasCode } from '../base/errors.js';
import { declaredPlan } from '../classes/plan.js';
import { isObject, putProperty } from '../graph/properties.js';
import type { Serializer } from '../serializer.js';

/**
 * A value without what the serializer refuses, or undefined if nothing is left. The parts that it accepts stay as
 * they are. An instance that it refuses becomes a plain object, without its transient fields.
 */
export function storableCopy(value: unknown, serializer: Serializer): unknown {
  const copies = new Map<object, object>();
  function isStorable(part: unknown): boolean {
    try {
      serializer.snapshot(part);
      return true;
    } catch (error) {
      // What is only too large may be the token itself. A copy without it would be of no use.
      return hasCode(error, 'ERR_LIMIT');
    }
  }
  function copyOf(part: unknown): unknown {
    if (!isObject(part)) return isStorable(part) ? part : undefined;
    if (copies.has(part)) return copies.get(part);
    if (isStorable(part)) return part;
    // Such as a library's time or decimal.
    const json = jsonOf(part);
    if (json !== undefined && !isObject(json) && Object.keys(part).length === 0) return copyOf(json);
    const isList = Array.isArray(part) || part instanceof Set;
    const copy = part instanceof Map ? new Map() : isList ? [] : {};
    copies.set(part, copy);
    for (const [name, inner] of partsOf(part)) {
      const kept = copyOf(inner);
      if (copy instanceof Map) copy.set(copyOf(name), kept);
      else if (kept !== undefined) putProperty(copy, name as string, kept);
    }
    const prototype: object | null = Object.getPrototypeOf(part);
    // An allowed class that only held something unstorable keeps its marks.
    if (isPlain(copy) && declaredPlan(prototype) && !isStorable(Object.setPrototypeOf(copy, prototype)))
      Object.setPrototypeOf(copy, Object.prototype);
    return copy;
  }
  try {
    return copyOf(value);
  } catch {
    return undefined;
  }
}

/**
 * True if a value that came without a ttl is the answer to a failed refresh, such as `{ error: 'busy' }`: it lacks a
 * field of the previous token, and changes none of its text. It must not replace a refresh token that is unspent.
 */
export function isFailedRefresh(value: unknown, previous: unknown): boolean {
  let [lacksField, changesText] = [false, false];
  const seen = new Set<object>();
  function compare(before: unknown, after: unknown): void {
    if (isEmpty(before)) return;
    if (isText(before) && isText(after)) changesText ||= String(before) !== String(after);
    else if (isEmpty(after) || typeof before !== typeof after) lacksField = true;
    else if (isObject(before) && !seen.has(before)) {
      seen.add(before);
      const parts = partsOf(after as object);
      for (const [name, part] of partsOf(before)) compare(part, parts.get(name));
    }
  }
  try {
    compare(previous, value);
  } catch {
    // What cannot be looked into is kept.
    return false;
  }
  return lacksField && !changesText;
}

/** Plain data that came without a ttl, with what it lacks taken from the previous token. */
export function filledIn<T>(value: T, previous: unknown): T {
  const copies = new Map<object, object>();
  function fill(after: unknown, before: unknown): unknown {
    if (isEmpty(after)) return before ?? after;
    if (!isPlain(after) || !isObject(before) || Symbol.iterator in before) return after;
    if (copies.has(after)) return copies.get(after);
    const filled: Record<string, unknown> = { ...after };
    copies.set(after, filled);
    for (const [name, part] of partsOf(before) as Map<string, unknown>)
      putProperty(filled, name, fill(Object.hasOwn(filled, name) ? filled[name] : undefined, part));
    return filled;
  }
  try {
    return fill(value, previous) as T;
  } catch {
    return value;
  }
}

/** An object's fields, and those that only its `toJSON` shows. */
function partsOf(object: object): Map<unknown, unknown> {
  if (object instanceof Map) return object;
  if (object instanceof Set) return new Map(Object.entries([...object]));
  const transient = transientOf(object);
  const fields = Object.entries(object).filter(([name]) => !transient?.has(name));
  const json = jsonOf(object);
  return new Map([...(isObject(json) ? Object.entries(json) : []), ...fields]);
}

function jsonOf(object: object): unknown {
  const { toJSON } = object as { toJSON?: unknown };
  // It could show a transient field under any name.
  return typeof toJSON === 'function' && !transientOf(object)?.size ? toJSON.call(object) : undefined;
}

function transientOf(object: object): ReadonlySet<string | symbol> | undefined {
  return declaredPlan(Object.getPrototypeOf(object))?.transient;
}

function isEmpty(value: unknown): boolean {
  return value === undefined || value === null || value === '';
}

function isText(value: unknown): boolean {
  return (typeof value === 'string' || value instanceof Uint8Array) && value.length > 0;
}

function isPlain(value: unknown): value is object {
  return isObject(value) && [Object.prototype, null].includes(Object.getPrototypeOf(value));
}
