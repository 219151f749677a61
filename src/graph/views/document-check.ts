// Checks that a document's visible fields are those of its record. What a store may change is listed here.
import { SealpackError, malformed, quote } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import type { Envelope } from '../../record/envelope.js';
import { isObject, putProperty } from '../properties.js';
import { visibleFields } from './document.js';
import type { Json } from './json-view.js';
import { documentOf } from './record-input.js';

/** MongoDB adds an id, and Mongoose a version. Each is ignored unless the record has a clear field of that name. */
const STORE_FIELDS = ['_id', '__v'];

interface Difference {
  /** From the document's root. */
  path: string[];
  change: 'changed' | 'added' | 'removed';
}

/** A copy of a document's visible fields, taken before any waiting. Undefined for the other forms. */
export function claimedFields(input: unknown): Record<string, unknown> | undefined {
  const document = documentOf(input);
  if (!document) return undefined;
  // A document store's own id may be any object.
  const { _sealpack, _id, ...fields } = document as Record<string, unknown>;
  try {
    const copy = copyOf(fields, new Map()) as Record<string, unknown>;
    if (_id !== undefined) copy._id = textOf(_id) ?? _id;
    return copy;
  } catch {
    throw malformed('the document is not JSON');
  }
}

/** A schema or a YAML parser may have turned text into a Date or an ObjectId. This gives the text back. */
function textOf(value: unknown): string | undefined {
  const toJSON = (value as Partial<Date> | null)?.toJSON;
  const json: unknown = typeof toJSON === 'function' ? toJSON.call(value) : undefined;
  return typeof json === 'string' ? json : undefined;
}

function copyOf(value: unknown, copies: Map<object, object>): unknown {
  if (typeof value === 'function' || typeof value === 'symbol') throw new TypeError();
  if (!isObject(value)) return value;
  const known = copies.get(value) ?? textOf(value);
  if (known !== undefined) return known;
  const copy = Array.isArray(value) ? [] : {};
  copies.set(value, copy);
  for (const [name, item] of Object.entries(value)) putProperty(copy, name, copyOf(item, copies));
  return copy;
}

/** Checks a document's visible fields against its record, once that is authenticated. */
export function checkClaimedFields(claimed: Record<string, unknown>, opened: Envelope, limits: Limits): void {
  // The JSON may be larger than its record, and was within the limits that toDocument was given.
  const expected = visibleFields(opened, { ...limits, maxBytes: Infinity });
  for (const name of STORE_FIELDS) if (!Object.hasOwn(expected, name)) delete claimed[name];
  const difference = firstDifference(expected, claimed);
  if (!difference) return;

  const path = quote(difference.path.join('.'));
  const fix =
    difference.change === 'added'
      ? 'If your store adds that field, leave it out of what you pass to deserialize'
      : 'To edit a document, edit its value and serialize it again';
  const message = `The visible field ${path} of the document was ${difference.change}. ${fix}.`;
  throw new SealpackError('ERR_AUTHENTICATION', message, { path: path.slice(1, -1) });
}

/** Compares regardless of key order, which databases do not keep. It recurses only as deep as `expected`. */
function firstDifference(expected: Json, actual: unknown): Difference | undefined {
  if (!isObject(expected) || !isObject(actual) || Array.isArray(expected) !== Array.isArray(actual)) {
    return expected === actual ? undefined : { path: [], change: 'changed' };
  }
  for (const [name, value] of Object.entries(expected)) {
    if (!Object.hasOwn(actual, name)) {
      if (isEmptyObject(value) && !Array.isArray(expected)) continue;
      return { path: [name], change: 'removed' };
    }
    const inner = firstDifference(value, Reflect.get(actual, name));
    if (inner) return { ...inner, path: [name, ...inner.path] };
  }
  const added = Object.keys(actual).find((name) => !Object.hasOwn(expected, name));
  return added === undefined ? undefined : { path: [added], change: 'added' };
}

/** Mongoose drops an object that has no value in it at any depth. */
function isEmptyObject(value: Json): boolean {
  return isObject(value) && !Array.isArray(value) && Object.values(value).every(isEmptyObject);
}
