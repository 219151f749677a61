// The database indexes on blind indexes, which TypeORM's decorators cannot declare.
import { SealpackError, quote } from '../../base/errors.js';
import { warnOnce } from '../../base/reporting.js';
import {
  ADD_SEARCH_ADVICE,
  type WantedIndex,
  createIndex,
  hasIndex,
  missingUniqueIndex,
} from '../../columns/blind-indexes.js';
import type { Dialect, IndexPart } from '../../columns/dialects.js';
import { type Catalog, tableAt, uniquesOf } from './catalog.js';
import type { ColumnMetadata, DataSource, EntityMetadata, QueryRunner } from './internals.js';

function wantedIndexes(entity: EntityMetadata, catalog: Catalog): WantedIndex[] {
  const table = tableAt(entity.tablePath);
  const partOf = (column: ColumnMetadata): IndexPart => ({
    column: column.databaseName,
    isBlind: catalog.of(column)?.writesPlaintext === false,
  });
  const wanted: WantedIndex[] = [];
  for (const { column, sealed } of entity.tableType === 'view' ? [] : catalog.entriesOf(entity)) {
    if (!sealed.isSearchable || sealed.writesPlaintext) continue;
    const uniques = uniquesOf(entity).filter(({ columns }) => columns.includes(column));
    for (const { columns, where } of uniques)
      wanted.push({ sealed, table, isUnique: true, parts: columns.map(partOf), where });
    if (!uniques.some(({ columns, where }) => columns.length === 1 && !where)) {
      wanted.push({ sealed, table, isUnique: false, parts: [partOf(column)] });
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
  const { dialect } = catalog;
  // The caller may be a migration, whose locks would keep any other connection to PostgreSQL waiting for ever.
  const open = source.driver.connectedQueryRunners?.find((runner) => runner.isTransactionActive);
  const runner = open ?? source.createQueryRunner();
  try {
    for (const entity of source.entityMetadatas) {
      for (const index of wantedIndexes(entity, catalog)) {
        if (!(await isMissing(runner, dialect, index))) continue;
        if (create && entity.synchronize) await make(runner, dialect, index);
        else if (index.isUnique) throw missingUniqueIndex(dialect, index);
        else warn(dialect, index);
      }
    }
  } finally {
    if (!open) await runner.release();
  }
}

async function isMissing(runner: QueryRunner, dialect: Dialect, index: WantedIndex): Promise<boolean> {
  const existing = await dialect.indexes((sql, values) => runner.query(sql, values), index.table);
  // A migration may be about to create the table.
  return existing !== undefined && !hasIndex(existing, index);
}

async function make(runner: QueryRunner, dialect: Dialect, index: WantedIndex): Promise<void> {
  const statement = createIndex(dialect, index);
  // TypeORM does not track MySQL's open transactions, so there the wait for a migration's lock is cut short.
  const isMysql = dialect.name === 'mysql';
  try {
    if (isMysql) await runner.query('SET SESSION lock_wait_timeout = 1');
    await runner.query(statement);
  } catch (error) {
    const { code } = error as { code?: string };
    if (code === 'ER_LOCK_WAIT_TIMEOUT') return warn(dialect, index);
    // Another process may have created it first.
    if (code !== 'ER_DUP_KEYNAME') throw failure(index, statement, error);
  } finally {
    if (isMysql) await runner.query('SET SESSION lock_wait_timeout = DEFAULT');
  }
  // IF NOT EXISTS also passes over a different index of the same name.
  if (await isMissing(runner, dialect, index)) throw failure(index, statement, 'Its name is taken.');
}

/** The database's message may quote a duplicate value. */
function failure({ sealed, isUnique }: WantedIndex, statement: string, sensitiveCause: unknown): Error {
  const advice = sealed.readsPlaintext
    ? 'If two plaintexts start with the same 32 characters, declare the column unique only after migrate.'
    : ADD_SEARCH_ADVICE;
  return new SealpackError(
    'ERR_STORAGE',
    `The index for ${quote(sealed.name)} could not be created: see revealSensitiveCause(). ` +
      `${isUnique ? `${advice} ` : ''}The statement was: ${statement}`,
    { sensitiveCause },
  );
}

function warn(dialect: Dialect, index: WantedIndex): void {
  const name = quote(index.sealed.name);
  const effect = index.isUnique
    ? `Column ${name} accepts duplicates, since its table was locked and its index could not be created.`
    : `Each search of ${name} reads the whole table.`;
  warnOnce('SEALPACK_SEARCH_NOT_INDEXED', `${effect} Run: ${createIndex(dialect, index)}`);
}
