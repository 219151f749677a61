// A record as psql, redis-cli, sqlite3, base64 and od print it.
import { fromAnyBase64 } from '../../base/bytes.js';
import { hasCode, malformed, usageError } from '../../base/errors.js';
import { parseCell } from '../../columns/cell.js';
import { TAG_LENGTH } from '../../crypto/aead.js';
import type { RecordInput } from '../../graph/views/record-input.js';
import { decodeText } from '../../keys/keyring-text.js';
import { hasMagic, parseEnvelope } from '../../record/envelope.js';
import { isStream } from '../../stream/frames.js';
import { readingsOf } from './psql-output.js';
import { parseDocument } from './saved-record.js';
import { SPELLINGS, bare, fromCsv, fromHex, fromJsonString } from './spellings.js';

export interface PrintedRecord {
  record: RecordInput;
  /** The search term, if the record came in a column's cell that has one. */
  term: string;
}

/** Such as the base64 of a file that holds a record's text. */
const MAX_LAYERS = 3;
const ANY_START = new RegExp([...SPELLINGS.map(({ start }) => start.source), '"?\\{'].join('|'));
const NOTHING = /^(?:\(nil\)|null|NULL)?$/;
const QUOTE = 0x22;
const BLANKS = new Set([0x0a, 0x0d, 0x20]);

export function printedRecord(content: Uint8Array): PrintedRecord {
  if (content.length < 100 && NOTHING.test(decodeText(content).trim())) throw malformed('the input is empty');
  return recordIn(content, 0);
}

function recordIn(bytes: Uint8Array | undefined, layer: number): PrintedRecord {
  if (!bytes?.length || layer > MAX_LAYERS) {
    throw malformed(
      'it is cut short, or is not bytes, hex, base64 or a document. From a table, select one column of one row',
    );
  }
  if (isStream(bytes)) throw usageError('This is a stream of records. This command shows single records.');
  if (hasMagic(bytes)) return { record: withoutPadding(bytes), term: '' };
  // redis-cli --json puts raw bytes between its quotes.
  if (bytes[0] === QUOTE && hasMagic(bytes.subarray(1)))
    return recordIn(fromJsonString(Buffer.from(bytes).toString('latin1')), layer + 1);

  // A record states its own length, so at most one reading is whole.
  const [likely, other] = readingsOf(decodeText(bytes), ANY_START);
  try {
    return recordInText(likely!, layer);
  } catch (error) {
    if (other === undefined || !hasCode(error, 'ERR_MALFORMED')) throw error;
    return recordInText(other, layer);
  }
}

function recordInText(text: string, layer: number): PrintedRecord {
  if (text.startsWith('{')) return { record: parseDocument(text), term: '' };
  // In CSV, a document stands between quotes, and its own are doubled.
  if (text.startsWith('"{')) return recordInText(fromCsv(text), layer);
  const cell = /^["']?[\da-f]{32}nKJzc/.test(text) ? parseCell(bare(text)) : undefined;
  if (cell) return cell;
  // A record's text that was encoded again starts like no record.
  const spelling = SPELLINGS.find(({ start }) => text.search(start) === 0);
  return recordIn(
    spelling ? spelling.bytesOf(text) : (fromHex(text) ?? fromAnyBase64(bare(text))),
    layer + 1,
  );
}

/** redis-cli adds a line end, and psql pads with spaces. A record's tag may end in the same bytes. */
function withoutPadding(bytes: Uint8Array): Uint8Array {
  const shortest = bytes.findLastIndex((byte) => !BLANKS.has(byte)) + 1;
  const longest = Math.min(bytes.length, shortest + TAG_LENGTH);
  for (let end = shortest; ; end++) {
    try {
      return parseEnvelope(bytes.subarray(0, end)).bytes;
    } catch (error) {
      if (end === longest) throw error;
    }
  }
}
