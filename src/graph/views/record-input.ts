// Finds a record's bytes in each of its three forms: bytes, text and document.
import { fromBase64url, isBytes, toBase64url } from '../../base/bytes.js';
import { malformed } from '../../base/errors.js';
import { DEFAULT_LIMITS, type Limits, limitError } from '../../base/limits.js';
import { type Envelope, hasMagic, parseEnvelope } from '../../record/envelope.js';
import { isObject } from '../properties.js';

/** A record in any of its forms: bytes, text from `toText`, or a document from `toDocument`. */
export type RecordInput = Uint8Array | ArrayBuffer | string | object;

/** The document that `input` is, or that it holds as a Mongoose document does. */
export function documentOf(input: unknown): { _sealpack: string } | undefined {
  if (!isObject(input) || isBytes(input)) return undefined;
  const { toObject } = input as { toObject?: unknown };
  // Mongoose's defaults would add getters' results and virtuals, if the schema asks for them.
  const plain: unknown =
    typeof toObject === 'function'
      ? toObject.call(input, { getters: false, virtuals: false, transform: false, flattenMaps: true })
      : input;
  const document = plain as { _sealpack: string } | undefined;
  return typeof document?._sealpack === 'string' ? document : undefined;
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
  const text = documentOf(input)?._sealpack ?? input;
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
    const text = documentOf(data)?._sealpack ?? data;
    return hasMagic(
      recordBytes(typeof text === 'string' ? text.trimStart().slice(0, 8) : text, NO_SIZE_LIMIT),
    );
  } catch {
    return false;
  }
}
