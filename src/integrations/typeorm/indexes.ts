// Cells never repeat, so a unique constraint on them stops nothing. The index on the search terms does.
import { sha256 } from '@noble/hashes/sha2.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import { TERM_LENGTH } from '../../columns/cell.js';
import { unfitColumn } from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { identifier } from '../../columns/table.js';
import { type Catalog, uniquesOf } from './catalog.js';
import type { ColumnMetadata, DataSource, EntityMetadata } from './shapes.js';

interface TermIndex {
  sealed: SealedColumn;
  isUnique: boolean;
  parts: string[];
  where?: string;
}

export function termOf(column: string): string {
  return `substr(${column}, 1, ${TERM_LENGTH})`;
}

const EXISTING = `SELECT indisunique AS "isUnique",
  ARRAY(SELECT pg_get_indexdef(indexrelid, part, true) FROM generate_series(1, indnkeyatts) AS part) AS parts
  FROM pg_index WHERE indrelid = to_regclass($1) AND indisvalid`;

/** Makes the expressions comparable with those that PostgreSQL prints. */
function signature(parts: readonly string[]): string {
  const plain = parts.map((part) =>
    part.replace(/"|::text/g, '').replace(/^left\((.*), (\d+)\)$/, 'substr($1, 1, $2)'),
  );
  return plain.toSorted().join('\0');
}

function wantedIndexes(entity: EntityMetadata, catalog: Catalog): TermIndex[] {
  const partOf = (column: ColumnMetadata): string =>
    catalog.of(column) ? termOf(identifier(column.databaseName)) : identifier(column.databaseName);
  const wanted: TermIndex[] = [];
  for (const { column, sealed } of catalog.entriesOf(entity)) {
    if (!sealed.isSearchable) continue;
    const uniques = uniquesOf(entity).filter(({ columns }) => columns.includes(column));
    for (const { columns, where } of uniques)
      wanted.push({ sealed, isUnique: true, parts: columns.map(partOf), where });
    if (!uniques.some(({ columns, where }) => columns.length === 1 && !where)) {
      wanted.push({ sealed, isUnique: false, parts: [partOf(column)] });
    }
  }
  return wanted;
}

function creation(table: string, { isUnique, parts, where }: TermIndex): string {
  const kind = isUnique ? 'UNIQUE INDEX' : 'INDEX';
  const definition = `ON ${table} (${parts.join(', ')})${where ? ` WHERE ${where}` : ''}`;
  const digest = bytesToHex(sha256(new TextEncoder().encode(`${kind} ${definition}`)));
  return `CREATE ${kind} IF NOT EXISTS sealpack_${digest.slice(0, 16)} ${definition}`;
}

/** With `create`, makes the indexes that are missing. Without, refuses a uniqueness that would not hold. */
export async function ensureIndexes(
  source: DataSource,
  catalog: Catalog,
  { create }: { create: boolean },
): Promise<void> {
  for (const entity of source.entityMetadatas) {
    const wanted = entity.tableType === 'view' ? [] : wantedIndexes(entity, catalog);
    if (wanted.length === 0) continue;
    const table = entity.tablePath.split('.').map(identifier).join('.');
    // A migration may be about to make the table.
    const [found] = await source.query('SELECT to_regclass($1) IS NOT NULL AS present', [table]);
    if (!found!.present) continue;
    const existing = (await source.query(EXISTING, [table])) as Pick<TermIndex, 'isUnique' | 'parts'>[];
    for (const index of wanted) {
      const serves = ({ isUnique, parts }: (typeof existing)[number]): boolean =>
        (isUnique || !index.isUnique) && signature(parts) === signature(index.parts);
      if (existing.some(serves)) continue;
      if (create && entity.synchronize) await source.query(creation(table, index));
      else if (index.isUnique) {
        throw unfitColumn(
          index.sealed,
          `is unique only with an index on its search term. Run: ${creation(table, index)}`,
        );
      }
    }
  }
}
