// A record's three forms (bytes, text, document), and what can be learnt from one without a key.
import { fromBase64url, isBytes, toBase64url } from '../../base/bytes.js';
import { SealpackError, malformed } from '../../base/errors.js';
import { DEFAULT_LIMITS, type Limits, limitError, resolveLimits } from '../../base/limits.js';
import { checkOptionNames } from '../../base/option-checks.js';
import type { SuiteName } from '../../crypto/suites.js';
import { type Envelope, hasMagic, parseEnvelope } from '../../record/envelope.js';
import { TreeDecoder } from '../../record/tree-bytes.js';
import { isObject } from '../properties.js';
import { type ClearView, clearView } from './clear-view.js';
import { type Json, sameJson, toJson } from './json-view.js';

/** A record as JSON: the root's clear fields by name, and the record's text under `_sealpack`. */
export interface RecordDocument {
  _sealpack: string;
  [field: string]: Json;
}

/** A record in any of its forms: bytes, text from `toText`, or a document from `toDocument`. */
export type RecordInput = Uint8Array | ArrayBuffer | string | object;

/** What `inspect` sees. None of it is authenticated. */
export interface RecordInfo {
  keyId: string;
  suite: SuiteName;
  /** Every class in the record, those inside encrypted fields too. */
  classes: string[];
  expiresAt?: Date;
  /** Instances as plain objects, with `[encrypted]` in place of each secret value. */
  clear: unknown;
}

function isDocument(input: unknown): input is RecordDocument {
  return isObject(input) && typeof (input as RecordDocument)._sealpack === 'string';
}

/** The bytes of a record in any form, within the size limit. They may be the caller's own. */
export function recordBytes(input: unknown, limits: Limits): Uint8Array {
  const bytes = isBytes(input) ? input : convertToBytes(input, limits);
  if (bytes.length > limits.maxBytes) throw limitError('maxBytes', limits);
  // Text that was read from a file without an encoding.
  if (bytes[0] === 0x6e && bytes[1] === 0x4b) return convertToBytes(new TextDecoder().decode(bytes), limits);
  return bytes;
}

function convertToBytes(input: unknown, limits: Limits): Uint8Array {
  if (Object.prototype.toString.call(input) === '[object ArrayBuffer]')
    return new Uint8Array(input as ArrayBuffer);
  const text = isDocument(input) ? input._sealpack : input;
  if (typeof text !== 'string') throw malformed('expected bytes, text or a document');
  const trimmed = text.trim();
  if (trimmed.length > Math.ceil((limits.maxBytes * 4) / 3)) throw limitError('maxBytes', limits);
  const bytes = fromBase64url(trimmed);
  if (!bytes) throw malformed('the text is not base64url, or is cut short');
  return bytes;
}

/** Reads the header only, whatever the record's size. */
export function peek(record: RecordInput): Envelope {
  return parseEnvelope(recordBytes(record, NO_SIZE_LIMIT));
}

const NO_SIZE_LIMIT: Limits = { ...DEFAULT_LIMITS, maxBytes: Infinity };

/** The record as base64url. Whatever takes a record also takes this text. */
export function toText(record: RecordInput): string {
  return toBase64url(peek(record).bytes);
}

/**
 * True if `data` starts like a record, in any form and of any format version. It tells records from other
 * data, as during a migration, and says nothing of whether one is whole or authentic.
 */
export function isRecord(data: unknown): boolean {
  try {
    const text = isDocument(data) ? data._sealpack : data;
    return hasMagic(
      recordBytes(typeof text === 'string' ? text.trimStart().slice(0, 8) : text, NO_SIZE_LIMIT),
    );
  } catch {
    return false;
  }
}

function viewOf(envelope: Envelope, limits: Limits): ClearView {
  return clearView(
    new TreeDecoder(envelope.bytes.subarray(), envelope.clear),
    envelope.classes.length,
    limits,
  );
}

// Anyone can forge what inspect reads, so it builds fewer values than a read does.
const INSPECT_LIMITS: Limits = { ...DEFAULT_LIMITS, maxValues: 250_000 };

/**
 * Shows what someone without a key can see. It is NOT authenticated: never decide anything on it.
 * `limits.maxValues` is 250,000 here, unless you give another.
 */
export function inspect(record: RecordInput, options: { limits?: Partial<Limits> } = {}): RecordInfo {
  checkOptionNames(options, ['limits'], 'inspect');
  const limits = resolveLimits(options.limits, INSPECT_LIMITS);
  const envelope = parseEnvelope(recordBytes(record, limits));
  return {
    keyId: envelope.keyId,
    suite: envelope.suite.name,
    classes: envelope.classes.map(({ name }) => name),
    ...(envelope.expiresAt !== undefined && { expiresAt: new Date(envelope.expiresAt) }),
    clear: viewOf(envelope, limits).root,
  };
}

function visibleFields(envelope: Envelope, limits: Limits): Record<string, Json> {
  const { root, encryptedFields } = viewOf(envelope, limits);
  return isObject(root)
    ? (toJson(root, limits, (object) => encryptedFields.get(object)) as Record<string, Json>)
    : {};
}

/**
 * The record as JSON for a JSONB column or a document store, so that clear fields can be queried by name.
 * `deserialize` takes it back, and refuses it if a visible field was edited.
 */
export function toDocument(record: RecordInput, options: { limits?: Partial<Limits> } = {}): RecordDocument {
  checkOptionNames(options, ['limits'], 'toDocument');
  const limits = resolveLimits(options.limits);
  const envelope = parseEnvelope(recordBytes(record, limits));
  const fields = visibleFields(envelope, limits);
  if (Object.hasOwn(fields, '_sealpack')) {
    throw new SealpackError(
      'ERR_UNSERIALIZABLE',
      'A document keeps its record under "_sealpack". Rename that field.',
    );
  }
  return { ...fields, _sealpack: toBase64url(envelope.bytes) };
}

/** A copy of a document's visible fields, taken before any waiting. Undefined for the other forms. */
export function claimedFields(input: unknown): Record<string, unknown> | undefined {
  if (isBytes(input) || !isDocument(input)) return undefined;
  // A document store's own id may be an object that cannot be cloned.
  const { _sealpack, _id, ...fields } = input;
  try {
    return { ...structuredClone(fields), ...(_id !== undefined && { _id }) };
  } catch {
    throw malformed('the document is not JSON');
  }
}

/** Checks a document's visible fields against its record, once that is authenticated. */
export function checkClaimedFields(claimed: Record<string, unknown>, opened: Envelope, limits: Limits): void {
  // The JSON may be larger than its record, and was within the limits that toDocument was given.
  const expected = visibleFields(opened, { ...limits, maxBytes: Infinity });
  // Document stores add an id of their own.
  if (!Object.hasOwn(expected, '_id')) delete claimed._id;
  if (!sameJson(expected, claimed)) {
    throw new SealpackError(
      'ERR_AUTHENTICATION',
      'A visible field of the document was changed. Edit the value and serialize it again.',
    );
  }
}
