// Cells never repeat, so a unique constraint on them stops nothing. An index on their first characters does.
import { sha256 } from '@noble/hashes/sha2.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import type { SealpackError } from '../base/errors.js';
import type { Dialect, ExistingIndex, IndexPart, TableName } from './dialects.js';
import { unfitColumn } from './refusals.js';
import type { SealedColumn } from './sealed-column.js';

/** An index that an encrypted column needs. */
export interface WantedIndex {
  sealed: SealedColumn;
  table: TableName;
  isUnique: boolean;
  parts: IndexPart[];
  /** The condition of a partial index, as SQL. MySQL has none. */
  where?: string | undefined;
}

export const ADD_SEARCH_ADVICE =
  'If the column already has values without a blind index, first follow ' +
  'docs/operations.md#add-search-to-an-encrypted-column in the sealpack package.';

function signature(parts: ExistingIndex['parts']): string {
  return JSON.stringify(parts.map((part) => (part ? `${part.isBlind} ${part.column}` : '')).toSorted());
}

/** `existing` is what `dialect.indexes` returned. */
export function hasIndex(existing: readonly ExistingIndex[], wanted: WantedIndex): boolean {
  return existing.some(({ isUnique, isPartial, parts }) => {
    if (wanted.isUnique && !isUnique) return false;
    if (isPartial && !wanted.where) return false;
    return signature(parts) === signature(wanted.parts);
  });
}

function kindOf({ isUnique }: WantedIndex): string {
  return isUnique ? 'UNIQUE INDEX' : 'INDEX';
}

function definitionOf(dialect: Dialect, { parts, where }: WantedIndex): string {
  const list = parts.map(({ column, isBlind }) =>
    isBlind ? dialect.blindIndex(dialect.quote(column)) : dialect.quote(column),
  );
  return `(${list.join(', ')})${where && dialect.name !== 'mysql' ? ` WHERE ${where}` : ''}`;
}

/** Follows from the definition, so every process gives an index the same name. */
export function indexName(dialect: Dialect, index: WantedIndex): string {
  const text = `${kindOf(index)} ON ${dialect.table(index.table)} ${definitionOf(dialect, index)}`;
  return `sealpack_${bytesToHex(sha256(new TextEncoder().encode(text))).slice(0, 16)}`;
}

export function createIndex(dialect: Dialect, index: WantedIndex): string {
  const target = dialect.indexOn(indexName(dialect, index), index.table);
  return `CREATE ${kindOf(index)} ${target} ${definitionOf(dialect, index)}`;
}

export function missingUniqueIndex(dialect: Dialect, index: WantedIndex): SealpackError {
  return unfitColumn(
    index.sealed,
    `is unique only with a unique index on its blind index. ${ADD_SEARCH_ADVICE} Run: ${createIndex(dialect, index)}`,
  );
}
