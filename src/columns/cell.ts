// The form of a cell and the context of its record, as docs/format.md states them. Neither may ever change.
import { fromBase64url } from '../base/bytes.js';
import { malformed, usageError } from '../base/errors.js';
import { NONCE_LENGTH } from '../crypto/aead.js';
import { COMMITMENT_LENGTH } from '../crypto/record-key.js';
import { Cursor } from '../record/framing.js';

/** What names a row: usually its primary key. `7`, `7n` and `'7'` are the same row. */
export type Row = string | number | bigint;

export interface Cell {
  /** Empty if the column has no search. */
  term: string;
  record: Uint8Array;
}

/** In hex digits. */
export const TERM_LENGTH = 32;
/** How every record's text starts. */
export const RECORD_START = 'nKJzc';

const CELL_START = /^([\da-f]{32})?(nKJzc[\w-]{0,187})/;
/** The array's header and the magic. */
const MAGIC_LENGTH = 4;

/**
 * The parts of a cell, or undefined for other text. Text is a cell if it has a record's whole header. So plaintext
 * that only starts like a record stays plaintext, and a cell that is damaged further on never passes for plaintext.
 */
export function parseCell(text: string): Cell | undefined {
  const [, term = '', start] = CELL_START.exec(text) ?? [];
  if (start === undefined) return undefined;
  const record = fromBase64url(text.slice(term.length));
  if (record) return hasHeader(record) ? { term, record } : undefined;
  const wholeGroups = start.slice(0, start.length - (start.length % 4));
  if (hasHeader(fromBase64url(wholeGroups)!)) throw malformed('the cell is not base64url, or is cut short');
  return undefined;
}

/** True for a cell, and for a damaged one. */
export function isTakenForCell(text: string): boolean {
  try {
    return parseCell(text) !== undefined;
  } catch {
    return true;
  }
}

function hasHeader(bytes: Uint8Array): boolean {
  const cursor = new Cursor(bytes, MAGIC_LENGTH);
  try {
    cursor.unsigned(); // version
    cursor.unsigned(); // suite
    cursor.unsigned(); // flags
    cursor.name(64); // key id
    return cursor.binary().length === COMMITMENT_LENGTH && cursor.binary().length === NONCE_LENGTH;
  } catch {
    return false;
  }
}

/** A name and a term hold no NUL, so the join is unambiguous. */
export function cellContext(name: string, term: string, row?: Row): string {
  const context = `sealpack/column\0${name}\0${term}`;
  return row === undefined ? context : `${context}\0${row}`;
}

export function checkColumnName(name: unknown): void {
  if (typeof name !== 'string' || !/^[^\p{Cc}\p{Cs}]{1,256}$/u.test(name)) {
    throw usageError("A column's name must be 1 to 256 printable characters, such as 'users.email'.");
  }
}

export function checkRow(row: unknown): void {
  const isText = typeof row === 'string' && row !== '' && row.isWellFormed();
  if (!isText && !Number.isSafeInteger(row) && typeof row !== 'bigint') {
    throw usageError('row must be an integer, or a string that is not empty. Has the row got its id yet?');
  }
}

/** `parseCell`, for whatever a driver gives. */
export function cellIn(stored: unknown): Cell | undefined {
  return typeof stored === 'string' ? parseCell(stored) : undefined;
}
