// Counts a column's cells by key. No key can have an id in parentheses.
import { isBadRecord, quote, usageError } from '../base/errors.js';
import { checkOptionNames } from '../base/option-checks.js';
import { type MaybePromise, isThenable } from '../base/sync-or-async.js';
import { sleep } from '../base/timers.js';
import { peek } from '../graph/views/record-input.js';
import type { CellCodec } from './cell-codec.js';
import { type Cell, cellIn } from './cell.js';
import { valueOf } from './renewal.js';
import { type ColumnLocation, LOCATION_OPTIONS, type StoredRow, pagesOf } from './table.js';
import { openTable } from './tables/open-table.js';

export const PLAINTEXT = '(plaintext)';
export const UNREADABLE = '(unreadable)';
export const NO_TERM = '(no term)';
export const UNKNOWN_TERM = '(unknown term)';

async function countBy(
  location: ColumnLocation,
  labelOf: (cell: Cell, row: StoredRow) => MaybePromise<string>,
): Promise<Record<string, number>> {
  const counts = new Map<string, number>();
  for await (const page of pagesOf(await openTable(location))) {
    for (const row of page) {
      let label = UNREADABLE;
      try {
        const cell = cellIn(row.value);
        const answer = cell ? labelOf(cell, row) : PLAINTEXT;
        label = isThenable(answer) ? await answer : answer;
      } catch (error) {
        if (!isBadRecord(error)) throw error;
      }
      counts.set(label, (counts.get(label) ?? 0) + 1);
    }
    // SQLite never waits, so nothing else in the process would get a turn.
    await sleep(0);
  }
  return Object.fromEntries(counts);
}

export async function countByKey(location: ColumnLocation): Promise<Record<string, number>> {
  checkOptionNames(location, LOCATION_OPTIONS, 'keyUsage');
  return countBy(location, ({ record }) => peek(record).keyId);
}

/** A term does not name its key, so each cell is opened and its terms are made again. */
export async function countBySearchKey(
  codec: CellCodec,
  location: ColumnLocation,
): Promise<Record<string, number>> {
  checkOptionNames(location, LOCATION_OPTIONS, 'searchKeyUsage');
  const { name, search } = codec.parts;
  if (!search) throw usageError(`Column ${quote(name)} has no search option, so it has no search keys.`);
  return countBy(location, async (cell, row) => {
    if (cell.term === '') return NO_TERM;
    const value = await valueOf(codec, cell, row);
    return (await codec.searchKeyOf(cell.term, value)) ?? UNKNOWN_TERM;
  });
}
