// What a migration puts in the place of one stored value.
import { toBase64url } from '../base/bytes.js';
import { SealpackError } from '../base/errors.js';
import { runAsync } from '../base/sync-or-async.js';
import { peek } from '../graph/views/record-input.js';
import type { CellCodec } from './cell-codec.js';
import { type Cell, type Row, cellContext, cellIn } from './cell.js';
import { currentSearchKey } from './search-terms.js';
import { MALFORMED_TEXT, type StoredRow } from './table.js';

export interface RenewalRules {
  bindRows: boolean;
  removeTerms: boolean;
  cellsOnly: boolean;
  /** The table has terms, and this column cannot make one. */
  lacksSearchKeys: boolean;
}

export interface Renewal {
  kind: 'sealed' | 'rotated' | 'decrypted';
  next: string | null;
}

/** The rows that a stored cell may be bound to, the likeliest first. */
export function possibleRows({ id }: StoredRow, bindRows: boolean): (Row | undefined)[] {
  if (id === undefined) return [undefined];
  return bindRows ? [id, undefined] : [undefined, id];
}

/** Undefined if the value is as a write would make it today. */
export async function renew(
  codec: CellCodec,
  stored: StoredRow,
  rules: RenewalRules,
): Promise<Renewal | undefined> {
  if (rules.bindRows && stored.id === '') {
    throw new SealpackError('ERR_UNSERIALIZABLE', 'A cell cannot be bound to an empty key.');
  }
  const cell = cellIn(stored.value);
  if (codec.parts.writePlaintext) return cell && decrypt(codec, cell, stored);
  if (cell) {
    const next = await renewCell(codec, cell, stored, rules);
    return next === undefined ? undefined : { kind: 'rotated', next };
  }
  if (rules.cellsOnly) return undefined;
  if (stored.value === MALFORMED_TEXT)
    throw new SealpackError('ERR_MALFORMED', 'Its text is not valid Unicode.');
  if (rules.lacksSearchKeys) {
    throw new SealpackError(
      'ERR_KEY_NOT_FOUND',
      'Other values have a blind index, so no search would find this one. Give the search keys.',
    );
  }
  const value = await runAsync(codec.valueOfPlaintext(stored.value, 'async'));
  // Most likely a missing `return`, which would replace every value of the column.
  if (value === undefined)
    throw new SealpackError('ERR_MALFORMED', 'The readPlaintext function returned no value for it.');
  const next = await runAsync(codec.seal(value, rules.bindRows ? stored.id : undefined, 'async'));
  return { kind: 'sealed', next };
}

/** Opens a cell, whether or not it is bound to its row. */
export async function valueOf(codec: CellCodec, cell: Cell, stored: StoredRow): Promise<unknown> {
  const { result } = await codec.underRow(cell, possibleRows(stored, false), (context) =>
    codec.parts.serializer().deserialize(cell.record, { context }),
  );
  return result;
}

async function decrypt(codec: CellCodec, cell: Cell, stored: StoredRow): Promise<Renewal> {
  const value = await valueOf(codec, cell, stored);
  return { kind: 'decrypted', next: await runAsync(codec.seal(value, undefined, 'async')) };
}

async function renewCell(
  codec: CellCodec,
  cell: Cell,
  stored: StoredRow,
  { bindRows, removeTerms }: RenewalRules,
): Promise<string | null | undefined> {
  const { term, record } = cell;
  const { name, search } = codec.parts;
  const serializer = codec.parts.serializer();
  // Rotating checks the tag and needs no classes. So every cell is checked, also one that then stays as it is.
  const rotation = await codec.underRow(cell, possibleRows(stored, bindRows), (context) =>
    serializer.rotate(record, { context }),
  );

  const row = bindRows ? stored.id : rotation.row;
  const contextChanges = row !== rotation.row || (removeTerms && term !== '');
  if (search || contextChanges) {
    const value = await serializer.deserialize(record, { context: cellContext(name, term, rotation.row) });
    if (search && !(await isTermCurrent(codec, term, value)))
      return runAsync(codec.seal(value, row, 'async'));
    if (contextChanges) {
      const kept = removeTerms ? '' : term;
      const context = cellContext(name, kept, row);
      return kept + toBase64url(await serializer.serialize(value, { context, encrypt: 'all' }));
    }
  }

  const before = peek(record);
  const after = peek(rotation.result);
  const isCurrent = before.keyId === after.keyId && before.suite === after.suite;
  // A staged key writes already on a machine whose clock is ahead.
  return isCurrent || serializer.isStaged(before.keyId) ? undefined : term + toBase64url(rotation.result);
}

async function isTermCurrent(codec: CellCodec, term: string, value: unknown): Promise<boolean> {
  const keys = codec.parts.search!.keys();
  const keyId = await codec.searchKeyOf(term, value);
  if (keyId === undefined) return false;
  return keyId === (await runAsync(currentSearchKey(keys))).id || Boolean(keys.isStaged?.(keyId));
}
