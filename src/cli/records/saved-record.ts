import { malformed } from '../../base/errors.js';
import { toDocument } from '../../graph/views/document.js';
import { type RecordInput, toText } from '../../graph/views/record-input.js';
import { decodeText } from '../../keys/keyring-text.js';
import { hasMagic } from '../../record/envelope.js';

export interface SavedRecord {
  record: RecordInput;
  /** Puts another record in the same form. */
  inSameForm(record: Uint8Array): Uint8Array | string;
}

/** A file's content as a record: bytes, or text or a JSON document in any encoding that an editor saves. */
export function savedRecord(content: Uint8Array): SavedRecord {
  if (hasMagic(content)) return { record: content, inSameForm: (record) => record };
  const text = decodeText(content);
  const ending = /\r?\n$/.exec(text.slice(-2))?.[0] ?? '';
  if (!text.trimStart().startsWith('{'))
    return { record: text, inSameForm: (record) => toText(record) + ending };
  const document = parseDocument(text);
  return {
    record: document,
    inSameForm: (record) => JSON.stringify({ ...document, ...toDocument(record) }) + ending,
  };
}

export function parseDocument(text: string): object {
  try {
    return JSON.parse(text);
  } catch {
    throw malformed('it is not valid JSON');
  }
}
