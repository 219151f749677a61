// The indexes on search terms, which TypeORM's decorators cannot declare.
import { quote } from '../../base/errors.js';
import { warnOnce } from '../../base/reporting.js';
import { identifier } from '../../columns/table.js';
import {
  type TermIndex,
  creationOf,
  indexesQuery,
  isAmong,
  notUnique,
  termOf,
} from '../../columns/term-indexes.js';
import { type Catalog, uniquesOf } from './catalog.js';
import type { ColumnMetadata, DataSource, EntityMetadata } from './shapes.js';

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
    const existing = await source.query(indexesQuery('indrelid = to_regclass($1)'), [table]);
    for (const index of wanted) {
      if (isAmong(index, existing)) continue;
      if (create && entity.synchronize) await source.query(creationOf(table, index));
      else if (index.isUnique) throw notUnique(table, index);
      else warnOfScan(table, index);
    }
  }
}

function warnOfScan(table: string, index: TermIndex): void {
  warnOnce(
    'SEALPACK_SEARCH_NOT_INDEXED',
    `Each search of ${quote(index.sealed.name)} reads the whole table. Run: ${creationOf(table, index)}`,
  );
}
