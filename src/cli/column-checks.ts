// Flags can describe another column than the application's. The cells that are there already show it.
import { isBadRecord, quote, usageError } from '../base/errors.js';
import { cellContext, cellIn } from '../columns/cell.js';
import type { ColumnLocation, SealedColumn } from '../columns/index.js';
import { possibleRows } from '../columns/renewal.js';
import type { Table } from '../columns/table.js';
import { UNKNOWN_TERM } from '../columns/usage.js';
import type { Serializer } from '../serializer.js';
import { counted } from './output.js';

/** A wrong name or keyring would seal the plaintext so that the application cannot read it. */
export async function checkCellsOpen(
  { name }: SealedColumn,
  serializer: Serializer,
  table: Table,
): Promise<void> {
  let refusal: Error | undefined;
  for (const stored of await table.someCells()) {
    for (const row of possibleRows(stored, false)) {
      try {
        const cell = cellIn(stored.value);
        if (!cell) break;
        await serializer.readPlain(cell.record, { context: cellContext(name, cell.term, row) });
        return;
      } catch (error) {
        if (!isBadRecord(error)) throw error;
        refusal = error;
      }
    }
  }
  if (!refusal) return;
  throw usageError(
    `The column's values do not decrypt as ${quote(name)} with these keys, so nothing was changed. ` +
      `Give the --name and the keys of your application, or --module. ${refusal.message}`,
  );
}

/** A wrong --normalize or keyring would replace good terms, and the application would then find nothing. */
export async function checkTerms(column: SealedColumn, location: ColumnLocation): Promise<void> {
  const unknown = (await column.searchKeyUsage(location))[UNKNOWN_TERM];
  if (unknown === undefined) return;
  throw usageError(
    `These search keys and this --normalize did not make the blind indexes of ${counted(unknown, 'value')}. ` +
      'Give those of your application. To change its normalization, give --module.',
  );
}
