// What a migration needs of a table, in any database.
import { SealpackError, quote, usageError } from '../base/errors.js';
import type { PostgresPool } from '../store/backends/postgres.js';
import type { SqliteDatabase } from '../store/backends/sqlite-connection.js';
import { RECORD_START, TERM_LENGTH } from './cell.js';

/** The `sql` function of postgres.js. */
export interface PostgresJsClient {
  unsafe(sql: string, values?: never): PromiseLike<unknown>;
}

/** A pool or connection of mysql2, with promises or callbacks. */
export interface MysqlClient {
  execute(...parameters: never): unknown;
  query(...parameters: never): unknown;
}

/** Where a column is. Each name is taken as it is: it is never split at a dot, and never read as SQL. */
export interface ColumnLocation {
  /** A client of pg, postgres.js or mysql2, or a database of better-sqlite3, libsql or node:sqlite. */
  db: PostgresPool | PostgresJsClient | MysqlClient | SqliteDatabase;
  /** The table's schema, if it is not the connection's default. In MySQL, that is its database. */
  schema?: string;
  table: string;
  column: string;
  /** The column, or the columns, of the primary key or of another unique index. */
  primaryKey: string | readonly string[];
  /** Only the rows with these values, as in `{ tenant_id: 7 }`. */
  where?: Readonly<Record<string, string | number | bigint>>;
  /** The rows that are read and written at a time. Default 500. */
  batchSize?: number;
  /** The column that is stored here, as in an entry of `columnsOf`. A column with another name refuses the location. */
  sealed?: { readonly name: string };
}

export const LOCATION_OPTIONS = [
  'db',
  'schema',
  'table',
  'column',
  'primaryKey',
  'where',
  'batchSize',
  'sealed',
];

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
  /** In the form that its table takes back. */
  key: unknown[];
  /** The key as text, if it is one column. */
  id: string | undefined;
  /** A key of several columns for people, where `key` is not fit for them. */
  label?: string | undefined;
  value: unknown;
  /** What a write names in place of the value, if the database has such a thing. */
  version?: string;
}

/** The value of a row whose text is not valid in its encoding. */
export const MALFORMED_TEXT = Symbol('malformed text');

export interface Change {
  row: StoredRow;
  next: string | null;
}

/**
 * A write takes effect only if the row still holds what was read, and is undone if a trigger changes its cell. What was
 * read is never sent back, in any form, since servers log their statements.
 */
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
    conditions.some(
      ([, value]) => !['string', 'number', 'bigint'].includes(typeof value) || String(value).includes('\0'),
    )
  ) {
    throw usageError('where takes columns and their values, which are strings or numbers: { tenant_id: 7 }.');
  }
  return { schema, table, column, key, where: conditions, batchSize };
}

/** SQL for every database. `column` is quoted. */
export function startsLikeCell(column: string): string {
  return `'${RECORD_START}' IN (substr(${column}, 1, 5), substr(${column}, ${TERM_LENGTH + 1}, 5))`;
}

export function unfitTable(place: Place, problem: string): SealpackError {
  return new SealpackError('ERR_STORAGE', `Table ${quote(place.table)} ${problem}`);
}

export function cannotHoldCells(place: Place, problem: string, statement: string): SealpackError {
  return unfitTable(
    place,
    `cannot hold encrypted values: ${quote(place.column)} ${problem}. Run ${statement}.`,
  );
}

export function rewrittenCell(place: Place): SealpackError {
  return unfitTable(
    place,
    `has a trigger that changes ${quote(place.column)}, or a column type that cannot hold the new value. That write was undone. Drop the trigger, or change the type.`,
  );
}

/**
 * Checks the place against the table's columns, and returns the first of its unique indexes that lies within the key.
 * Pages follow that index. By any other order, they could pass over a row.
 */
export function keyIndexOf<Part extends { name: string }>(
  place: Place,
  columns: readonly { name: string }[],
  uniqueIndexes: readonly Part[][],
): Part[] {
  if (columns.length === 0) {
    throw unfitTable(place, 'does not exist. Give its name without quotes, and its schema separately.');
  }
  for (const wanted of [place.column, ...place.key, ...place.where.map(([filtered]) => filtered)]) {
    if (!columns.some(({ name }) => name === wanted))
      throw unfitTable(place, `has no column ${quote(wanted)}.`);
  }
  const index = uniqueIndexes.find((parts) => parts.every(({ name }) => place.key.includes(name)));
  if (index) return index;
  throw unfitTable(place, `has no unique index on ${place.key.map(quote).join(', ')}. Give its primary key.`);
}

export function nullKeyError(place: Place): SealpackError {
  return unfitTable(place, 'has a row whose key is NULL. Give a key that every row has.');
}

export async function* pagesOf(table: Table): AsyncGenerator<StoredRow[]> {
  for (let page = await table.page(undefined); page.length > 0; page = await table.page(page.at(-1))) {
    yield page;
  }
}
