// The private members of drizzle-orm that the adapter relies on, in 0.45 and in 1.0. `sealDatabase` checks at start-up
// that they are there, and that they still work as described here.
import { Column, type SQL, type StringChunk, type Table, is } from 'drizzle-orm';
import { MySqlDialect } from 'drizzle-orm/mysql-core';
import { PgDialect } from 'drizzle-orm/pg-core';
import { SQLiteDialect } from 'drizzle-orm/sqlite-core';
import { usageError } from '../../base/errors.js';
import { type Dialect, mysql, postgres, sqlite } from '../../columns/dialects.js';

/** A select that has not been turned into SQL. */
export interface Selection {
  _: { selectedFields: object };
}

export interface Insert {
  table: Table;
  /** In 0.45 each value is wrapped in a `Param`, and in 1.0 it is not. */
  values: Record<string, unknown>[] | Selection | SQL;
  /** SQLite has a list. The second chunk of each is its target. */
  onConflict?: SQL | SQL[];
  /** MySQL's INSERT IGNORE. */
  ignore?: boolean;
}

export interface Select {
  fields: object;
  fieldsFlat?: { field: unknown }[];
  distinct?: boolean | object;
  setOperators: { type: string; isAll: boolean; rightSelect: Selection; orderBy?: unknown[] }[];
}

export interface Query {
  sql: string;
  /** Read again each time that a prepared statement runs. */
  params: unknown[];
}

/** `db.dialect`, which writes every query of a database and of its transactions. */
export interface QueryWriter {
  /** With 'indexes', columns are written as bare names. */
  sqlToQuery(query: SQL, source?: 'indexes'): Query;
  /** Only in 1.0, for drivers that take a tagged template. */
  _sqlToQuery?(query: SQL): Query;
  buildSelectQuery(select: Select): SQL;
  buildInsertQuery(insert: Insert): unknown;
  buildUpdateSet(table: Table, set: Record<string, unknown>): SQL;
  buildSelection(fields: { field: unknown }[], options?: object): SQL;
  /** Only in 0.45. In 1.0, a column's `name` is the database's. */
  casing?: { getColumnCasing(column: Column): string };
}

const METHODS = [
  'sqlToQuery',
  'buildSelectQuery',
  'buildInsertQuery',
  'buildUpdateSet',
  'buildSelection',
] as const;

export function unknownVersion(problem: string): Error {
  return usageError(`sealpack works with drizzle-orm 0.45 and 1.0, and in this version ${problem}.`);
}

export function writerOf(db: unknown, owner: string): { writer: QueryWriter; dialect: Dialect } {
  const writer: QueryWriter = Object(db).dialect;
  const isOf = (type: abstract new () => object): boolean => is(writer, type);
  const dialect = isOf(PgDialect)
    ? postgres
    : isOf(SQLiteDialect)
      ? sqlite
      : isOf(MySqlDialect)
        ? mysql
        : undefined;
  if (!dialect)
    throw usageError(`${owner} takes a PostgreSQL, SQLite or MySQL database, as drizzle() returns it.`);
  const missing = METHODS.find((name) => typeof writer[name] !== 'function');
  if (missing) throw unknownVersion(`the dialect has no ${missing}`);
  return { writer, dialect };
}

/** What `drizzle()` was given as `schema` in 0.45, or as `relations` in 1.0. */
export function declaredIn(db: unknown): unknown {
  const { fullSchema, relations } = Object(Object(db)._);
  return fullSchema ?? relations;
}

/** What a custom column type was given as its configuration. */
export function configOf(candidate: unknown): Record<symbol, unknown> | undefined {
  return is(candidate, Column) ? Object(candidate).config?.fieldConfig : undefined;
}

/** For a column declared with `array()`, the column that has the type of its elements. */
export function elementOf(column: Column): unknown {
  const { baseColumn, dimensions } = Object(column);
  return dimensions ? column : baseColumn;
}

/** What `mapWith` was given. */
export function decoderOf(expression: SQL): unknown {
  return Object(expression).decoder;
}

/** The table's name in the database, also if it is an alias. */
export function nameOf(table: Table): string {
  return Object(table)[Symbol.for('drizzle:OriginalName')];
}

/** A list in 0.45, and a string in 1.0. */
export function textOf({ value }: StringChunk): string {
  return Array.isArray(value) ? value.join('') : value;
}
