// A record as psql, redis-cli, sqlite3, base64 and xxd print it. Every record starts with the same four
// bytes, so its first characters say which spelling it is in.
import { fromAnyBase64 } from '../../base/bytes.js';
import { malformed, usageError } from '../../base/errors.js';
import { parseCell } from '../../columns/cell.js';
import type { RecordInput } from '../../graph/views/record-forms.js';
import { decodeText } from '../../keys/keyring-text.js';
import { hasMagic, parseEnvelope } from '../../record/envelope.js';
import { isStream } from '../../stream/frames.js';
import { parseDocument } from './saved-record.js';

export interface PrintedRecord {
  record: RecordInput;
  /** The search term, if the record came in a column's cell that has one. */
  term: string;
}

/** Such as the base64 of a file that holds a record's text. */
const MAX_LAYERS = 3;

const REDIS_START = /^"?\\x9c\\xa2sp/;
const HEX_START = /^(?:x'|["']?(?:\\{1,2}x|0x)?)9c ?a2 ?73 ?70/i;
const BASE64_START = /^["']?(?:[\da-f]{32})?nKJzc/;
const DOCUMENT_START = /^\{/;
const STARTS = [REDIS_START, HEX_START, BASE64_START, DOCUMENT_START];

const PSQL_LABEL = /^[\w? ]{0,80}[|│]/;
const PSQL_FOOTER = /^\(\d+ [^)]*\)$/;
const PSQL_BASE64_WIDTH = 76;

const REDIS_ESCAPES: Record<string, string> = { a: '\x07', b: '\b', n: '\n', r: '\r', t: '\t' };

export function printedRecord(content: Uint8Array): PrintedRecord {
  let bytes: Uint8Array | undefined = content;
  for (let layer = 0; bytes && layer <= MAX_LAYERS; layer++) {
    if (isStream(bytes)) throw usageError('This is a stream of records. This command shows single records.');
    if (hasMagic(bytes)) return { record: withoutLineEnd(bytes), term: '' };
    const text: string = decodeText(bytes).trim();
    if (layer === 0 && /^(?:\(nil\))?$/.test(text)) throw malformed('the input is empty');
    const value: string = DOCUMENT_START.test(text) ? text : valueIn(text);
    if (DOCUMENT_START.test(value)) return { record: parseDocument(value), term: '' };
    if (REDIS_START.test(value)) {
      bytes = unescaped(value);
      continue;
    }
    // COPY writes a line end as \n.
    const bare: string = value.replace(/^(?:[xX]'|["'])|["']$|\s|\\n/g, '');
    const cell = /^[\da-f]{32}nKJzc/.test(bare) ? parseCell(bare) : undefined;
    if (cell) return cell;
    bytes = fromHex(bare) ?? fromAnyBase64(bare);
  }
  throw malformed(
    'it is cut short, or is not bytes, hex, base64 or a document. From a table, select one column of one row',
  );
}

/** redis-cli ends raw bytes with a line end. A record may end in the same bytes, but it states its own length. */
function withoutLineEnd(bytes: Uint8Array): Uint8Array {
  for (let end = bytes.length; ; end--) {
    try {
      return parseEnvelope(bytes.subarray(0, end)).bytes;
    } catch (error) {
      const endsLine = bytes[end - 1] === 0x0a || bytes[end - 1] === 0x0d;
      if (!endsLine || bytes.length - end >= 4) throw error;
    }
  }
}

/** Joins wrapped lines, and leaves out psql's heading, labels and row count. */
function valueIn(text: string): string {
  const lines = text.replace(/\.\r?\n\./g, '').split(/\r\n?|\n/);
  const cells = lines.map((line) => line.replace(PSQL_LABEL, '').trim());
  const startsRecord = (cell: string): boolean => STARTS.some((start) => start.test(cell));
  const first = cells.findIndex(startsRecord);
  if (first < 0) return text;
  const footer = cells.findIndex((cell, index) => index > first && PSQL_FOOTER.test(cell));
  const end = footer < 0 ? undefined : footer;
  const own = cells.slice(first, end);
  if (DOCUMENT_START.test(own[0]!)) return own.map((line) => line.replace(/[+↵]$/, '')).join('');
  // Between redis-cli's quotes, a space at the end of a line is data.
  if (REDIS_START.test(own[0]!)) return lines.slice(first).join('').trim();
  if (own.slice(1).some(startsRecord)) throw malformed('the input holds several records. Give one at a time');
  return withoutContinuationMarks(own).join('');
}

/** psql marks each line end inside a value with a +, which is also a letter of base64. */
function withoutContinuationMarks(lines: string[]): string[] {
  const continued = lines.slice(0, -1).map((line) => line.replaceAll(' ', ''));
  const marked = continued.every((line) => /^[+↵]$/.test(line.slice(PSQL_BASE64_WIDTH)));
  return marked ? [...continued.map((line) => line.slice(0, -1)), lines.at(-1)!] : lines;
}

function unescaped(quoted: string): Uint8Array {
  const inner = quoted.startsWith('"') ? quoted.slice(1, -1) : quoted;
  const binary = inner.replace(/\\(?:x([\da-f]{2})|(.))/gi, (_escape, hex?: string, letter?: string) =>
    hex ? String.fromCharCode(Number.parseInt(hex, 16)) : (REDIS_ESCAPES[letter!] ?? letter!),
  );
  return Buffer.from(binary, 'latin1');
}

function fromHex(text: string): Uint8Array | undefined {
  const digits = text.replace(/^(?:\\{1,2}x|0x)/i, '');
  return digits.length % 2 === 0 && !/[^\da-f]/i.test(digits) ? Buffer.from(digits, 'hex') : undefined;
}
