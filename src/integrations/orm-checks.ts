// The checks that the ORM adapters share.
import { quote } from '../base/errors.js';
import { warnOnce } from '../base/reporting.js';
import { TERM_LENGTH } from '../columns/cell.js';
import { unfitColumn } from '../columns/refusals.js';
import type { SealedColumn } from '../columns/sealed-column.js';

const TERM_END = new RegExp(`^,\\s*1,\\s*${TERM_LENGTH}\\)`);
const MYSQL_LENGTHS: Record<string, number | undefined> = { text: 2 ** 16 - 1, mediumtext: 2 ** 24 - 1 };

/** From the SQL around a column: true for a test for NULL, the blind index and a count, which need no value. */
export function worksOnCell(before: string, after: string): boolean {
  if (/^is (?:not )?null\b/i.test(after)) return true;
  if (/\bsubstr\($/i.test(before) && TERM_END.test(after)) return true;
  return /\bcount\($/i.test(before) && after.startsWith(')');
}

/** Under INSERT IGNORE or without strict mode, MySQL would cut the cell short, and it would never decrypt. */
export function checkFitsMysql(sealed: SealedColumn, cell: string | null, type: string): void {
  if (cell !== null && cell.length > (MYSQL_LENGTHS[type] ?? Infinity))
    throw unfitColumn(
      sealed,
      `needs more room for this value than ${type} has. Change its type to longtext.`,
    );
}

export function warnOfCopy({ name }: SealedColumn): void {
  warnOnce(
    'SEALPACK_CIPHERTEXT_COPIED',
    `An insert from a select copies the ciphertext of ${quote(name)}, and nothing decrypts or re-encrypts the copy. ` +
      'Read the rows, then insert them.',
  );
}
