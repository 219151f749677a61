// What a migration needs of a table, in either database.
import { SealpackError, quote, usageError } from '../base/errors.js';
import type { PostgresPool } from '../store/backends/postgres.js';
import type { SqliteDatabase } from '../store/backends/sqlite.js';
import { RECORD_START, TERM_LENGTH } from './cell.js';

/** Where a column is. Each name is taken as it is: it is never split at a dot, and never read as SQL. */
export interface ColumnLocation {
  /** A `Pool` or `Client` of pg, or a database of better-sqlite3, libsql or node:sqlite. */
  db: PostgresPool | SqliteDatabase;
  /** The table's schema, if the search path does not lead to it. */
  schema?: string;
  table: string;
  column: string;
  /** The column, or the columns, of the primary key or of another unique index. */
  primaryKey: string | readonly string[];
  /** Only the rows with these values, as in `{ tenant_id: 7 }`. */
  where?: Readonly<Record<string, string | number | bigint>>;
  /** The rows that are read and written at a time. Default 500. */
  batchSize?: number;
}

export const LOCATION_OPTIONS = ['db', 'schema', 'table', 'column', 'primaryKey', 'where', 'batchSize'];

/** A checked location. */
export interface Place {
  schema: string | undefined;
  table: string;
  column: string;
  key: readonly string[];
  where: readonly (readonly [name: string, value: string | number | bigint])[];
  batchSize: number;
}

/** A row whose value is not NULL. */
export interface StoredRow {
  /** In the form that the driver takes back. */
  key: unknown[];
  /** The key as text, if it is one column. */
  id: string | undefined;
  value: unknown;
}

export interface Change {
  row: StoredRow;
  next: string | null;
}

/** Every write compares the stored value with the one that was read, and is undone if a trigger changes its cell. */
export interface Table {
  /** The next rows in the order of their keys. */
  page(after: StoredRow | undefined): Promise<StoredRow[]>;
  reread(row: StoredRow): Promise<StoredRow | undefined>;
  /** Says of each change whether it was made. It leaves out what would make it wait or fail. */
  swapMany(changes: readonly Change[]): Promise<boolean[]>;
  /** Waits for the row. Throws a `RefusedCell` if a constraint is in the way. */
  swap(change: Change): Promise<boolean>;
  hasTerms(): Promise<boolean>;
  /** Up to a batch of the rows whose value starts like a cell. */
  someCells(): Promise<StoredRow[]>;
  count(): Promise<number>;
}

/** The table refuses one row's cell, as a unique index does a duplicate. Other rows may be fine. */
export class RefusedCell extends Error {}

const MAX_BATCH_SIZE = 10_000;

function checkName(name: unknown, option: string): void {
  if (typeof name !== 'string' || name === '' || name.includes('\0') || !name.isWellFormed()) {
    throw usageError(`${option} must be a name, as the database has it and without quotes.`);
  }
}

export function placeOf(location: ColumnLocation): Place {
  const { schema, table, column, primaryKey, where = {}, batchSize = 500 } = location;
  const key = [primaryKey].flat();
  if (schema !== undefined) checkName(schema, 'schema');
  checkName(table, 'table');
  checkName(column, 'column');
  checkName(key[0], 'primaryKey');
  for (const name of key) checkName(name, 'primaryKey');
  if (key.includes(column)) throw usageError('A column of the primary key cannot be encrypted.');
  if (!Number.isInteger(batchSize) || batchSize < 1 || batchSize > MAX_BATCH_SIZE) {
    throw usageError(`batchSize must be an integer from 1 to ${MAX_BATCH_SIZE}.`);
  }
  const isPlainObject = Object.prototype.toString.call(where) === '[object Object]';
  const conditions = isPlainObject ? Object.entries(where) : [];
  if (
    !isPlainObject ||
    conditions.some(([, value]) => !['string', 'number', 'bigint'].includes(typeof value))
  ) {
    throw usageError('where takes columns and their values, which are strings or numbers: { tenant_id: 7 }.');
  }
  return { schema, table, column, key, where: conditions, batchSize };
}

export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function tableIdentifier({ schema, table }: Place): string {
  return schema === undefined ? identifier(table) : `${identifier(schema)}.${identifier(table)}`;
}

/** SQL for both databases. `column` is quoted. */
export function startsLikeCell(column: string): string {
  return `'${RECORD_START}' IN (substr(${column}, 1, 5), substr(${column}, ${TERM_LENGTH + 1}, 5))`;
}

export function unfitTable(place: Place, problem: string): SealpackError {
  return new SealpackError('ERR_STORAGE', `Table ${quote(place.table)} ${problem}`);
}

export function rewrittenCell(place: Place): SealpackError {
  return unfitTable(
    place,
    `has a trigger that changes ${quote(place.column)}, and would ruin its cells. That write was undone. Drop the trigger.`,
  );
}

/** What the catalog says of a table. */
export interface Shape {
  columns: readonly string[];
  /** The columns of each unique index that covers all rows. */
  uniqueIndexes: readonly (readonly string[])[];
}

/** Pages follow the key, so they would pass over a row whose key is not its own. */
export function checkShape(place: Place, { columns, uniqueIndexes }: Shape): void {
  if (columns.length === 0) {
    throw unfitTable(place, 'does not exist. Names are taken as they are, and a schema is given apart.');
  }
  for (const name of [place.column, ...place.key, ...place.where.map(([filtered]) => filtered)]) {
    if (!columns.includes(name)) throw unfitTable(place, `has no column ${quote(name)}.`);
  }
  if (!uniqueIndexes.some((index) => index.every((name) => place.key.includes(name)))) {
    throw unfitTable(
      place,
      `has no unique index on ${place.key.map(quote).join(', ')}. Give its primary key.`,
    );
  }
}

export function nullKeyError(place: Place): SealpackError {
  return unfitTable(place, 'has a row whose key is NULL. Give a key that every row has.');
}

export async function* pagesOf(table: Table): AsyncGenerator<StoredRow[]> {
  for (let page = await table.page(undefined); page.length > 0; page = await table.page(page.at(-1))) {
    yield page;
  }
}
