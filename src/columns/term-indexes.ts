// Cells never repeat, so a unique constraint on them stops nothing. An index on their search terms does.
import { sha256 } from '@noble/hashes/sha2.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import type { SealpackError } from '../base/errors.js';
import { TERM_LENGTH } from './cell.js';
import { unfitColumn } from './refusals.js';
import type { SealedColumn } from './sealed-column.js';

/** An index that an encrypted column needs in PostgreSQL. */
export interface TermIndex {
  sealed: SealedColumn;
  isUnique: boolean;
  /** Its columns and terms, as SQL. */
  parts: string[];
  where?: string;
}

export function termOf(column: string): string {
  return `substr(${column}, 1, ${TERM_LENGTH})`;
}

/** The query for the indexes of the tables that `condition` picks by `indrelid`. */
export function indexesQuery(condition: string): string {
  return `SELECT json_build_object('isUnique', indisunique, 'isPartial', indpred IS NOT NULL, 'parts',
    ARRAY(SELECT pg_get_indexdef(indexrelid, part, true) FROM generate_series(1, indnkeyatts) AS part))::text AS description
    FROM pg_index WHERE indisvalid AND ${condition}`;
}

/** Makes the expressions comparable with those that PostgreSQL prints. */
function signature(parts: readonly string[]): string {
  const plain = parts.map((part) =>
    part.replace(/"|::text/g, '').replace(/^left\((.*), (\d+)\)$/, 'substr($1, 1, $2)'),
  );
  return plain.toSorted().join('\0');
}

/** `rows` are what `indexesQuery` gave. */
export function isAmong(wanted: TermIndex, rows: readonly Record<string, unknown>[]): boolean {
  return rows.some(({ description }) => {
    const { isUnique, isPartial, parts } = JSON.parse(description as string);
    if (wanted.isUnique && !isUnique) return false;
    if (isPartial && !wanted.where) return false;
    return signature(parts) === signature(wanted.parts);
  });
}

export function creationOf(table: string, { isUnique, parts, where }: TermIndex): string {
  const kind = isUnique ? 'UNIQUE INDEX' : 'INDEX';
  const definition = `ON ${table} (${parts.join(', ')})${where ? ` WHERE ${where}` : ''}`;
  const digest = bytesToHex(sha256(new TextEncoder().encode(`${kind} ${definition}`)));
  return `CREATE ${kind} IF NOT EXISTS sealpack_${digest.slice(0, 16)} ${definition}`;
}

export function notUnique(table: string, index: TermIndex): SealpackError {
  const cure = `Run: ${creationOf(table, index)}`;
  return unfitColumn(index.sealed, `is unique only with an index on its search term. ${cure}`);
}
