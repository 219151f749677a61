// A record as JSON, for a JSONB column or a document store.
import { toBase64url } from '../../base/bytes.js';
import { SealpackError } from '../../base/errors.js';
import { type Limits, resolveLimits } from '../../base/limits.js';
import { checkOptionNames } from '../../base/option-checks.js';
import { type Envelope, parseEnvelope } from '../../record/envelope.js';
import { isObject } from '../properties.js';
import { type Json, toJson } from './json-view.js';
import { clearView } from './plain-view.js';
import { type RecordInput, recordBytes } from './record-input.js';

/** A record as JSON: the root's clear fields by name, and the record's text under `_sealpack`. */
export interface RecordDocument {
  _sealpack: string;
  [field: string]: Json;
}

export function visibleFields(envelope: Envelope, limits: Limits): Record<string, Json> {
  const encryptedFields = new Map<object, ReadonlySet<string>>();
  const root = clearView(envelope, limits, encryptedFields);
  return isObject(root) ? (toJson(root, limits, encryptedFields) as Record<string, Json>) : {};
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
