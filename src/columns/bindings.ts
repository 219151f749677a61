// The application opens all of a column's cells with their rows, or none. Those that are there show which.
import { isBadRecord, quote, usageError } from '../base/errors.js';
import type { CellCodec } from './cell-codec.js';
import { cellContext, cellIn } from './cell.js';
import type { Table } from './table.js';

/** Throws if the cells are bound, since the application could not open plaintext that is sealed without its row. */
export async function checkCellsAreUnbound({ parts }: CellCodec, table: Table): Promise<void> {
  for (const { id, value } of await table.someCells()) {
    try {
      const cell = cellIn(value);
      if (!cell || id === undefined) continue;
      await parts.serializer().rotate(cell.record, { context: cellContext(parts.name, cell.term, id) });
    } catch (error) {
      if (isBadRecord(error)) continue;
      throw error;
    }
    throw usageError(
      `Cells of ${quote(parts.name)} are bound to their rows, so no plaintext was sealed. Give bindRows ` +
        '(--bind-rows). To seal it without a binding all the same, give bindRows: false (--no-bind-rows).',
    );
  }
}
