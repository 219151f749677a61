// The JSON form of clear fields. Stored documents are checked against it, so its output must never change.
import { toBase64url } from '../../base/bytes.js';
import { type Limits, limitError } from '../../base/limits.js';
import { platformClassName } from '../built-ins.js';
import { isObject, putProperty } from '../properties.js';

export type Json = null | boolean | number | string | Json[] | { [name: string]: Json };

/** A repeated object is spelt out again up to this weight. Without a bound, shared references grow exponentially. */
const MAX_REPEATED_WEIGHT = 1024;

/** JSONB holds neither U+0000 nor lone surrogates. */
function storable(text: string): string {
  return text.toWellFormed().replaceAll('\0', '\uFFFD');
}

/** Converts what `build` makes without classes. `omit` names the properties of an object to leave out. */
export function toJson(root: unknown, limits: Limits, omit?: ReadonlyMap<object, ReadonlySet<string>>): Json {
  const converted = new Map<object, { json: Json; weight: number } | undefined>();
  // One for each value and each character so far.
  let weight = 0;

  function convert(value: unknown): Json {
    if (++weight > limits.maxBytes) throw limitError('maxBytes', limits);
    if (!isObject(value)) return primitive(value);
    if (converted.has(value)) {
      const earlier = converted.get(value);
      if (!earlier || earlier.weight > MAX_REPEATED_WEIGHT) return '[reference]';
      weight += earlier.weight;
      return earlier.json;
    }
    converted.set(value, undefined);
    const start = weight;
    const json = object(value);
    converted.set(value, { json, weight: weight - start });
    return json;
  }

  function primitive(value: unknown): Json {
    if (typeof value === 'number') return Number.isFinite(value) ? value + 0 : String(value);
    // Decimal takes quadratic time.
    if (typeof value === 'bigint')
      return primitive(BigInt.asIntN(4096, value) === value ? String(value) : '[bigint]');
    if (typeof value !== 'string') return (value as boolean | null | undefined) ?? null;
    weight += value.length;
    return storable(value);
  }

  function properties(entries: Iterable<[string, unknown]>): Json {
    const json = {};
    for (const [name, value] of entries) putProperty(json, primitive(name) as string, convert(value));
    return json;
  }

  function object(value: object): Json {
    if (Array.isArray(value)) {
      const names = Object.keys(value);
      const regular = names.length === value.length && names.every((name, index) => name === String(index));
      return regular ? value.map(convert) : properties(Object.entries(value));
    }
    if (value instanceof Date) return primitive(value.toJSON());
    if (value instanceof Set) return [...value].map(convert);
    if (value instanceof Map) {
      return [...value.keys()].every((key) => typeof key === 'string')
        ? properties(value)
        : [...value].map(convert);
    }
    if (value instanceof ArrayBuffer) return primitive(toBase64url(new Uint8Array(value)));
    if (ArrayBuffer.isView(value))
      return primitive(toBase64url(new Uint8Array(value.buffer, value.byteOffset, value.byteLength)));
    if (value instanceof Error || value instanceof DOMException)
      return properties([
        ['name', value.name],
        ['message', value.message],
      ]);
    const prototype: object | null = Object.getPrototypeOf(value);
    if (prototype && platformClassName(prototype) !== 'Object') {
      // A boxed primitive, or a RegExp, URL or URLSearchParams.
      const inner: unknown = value.valueOf();
      return primitive(isObject(inner) ? String(inner) : inner);
    }
    const omitted = omit?.get(value);
    return properties(Object.entries(value).filter(([name]) => !omitted?.has(name)));
  }

  return convert(root);
}
