// The column types. They encrypt only inside a query that `sealDatabase` has checked.
import { type MySqlCustomColumnBuilder, customType as mysqlType } from 'drizzle-orm/mysql-core';
import { type PgCustomColumnBuilder, customType as postgresType } from 'drizzle-orm/pg-core';
import { type SQLiteCustomColumnBuilder, customType as sqliteType } from 'drizzle-orm/sqlite-core';
import { quote, usageError } from '../../base/errors.js';
import { type Dialect, mysql, postgres, sqlite } from '../../columns/dialects.js';
import { checkSealedColumn } from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { configOf } from './internals.js';

/** Registered, since a framework may load the schema and the database with different copies of this module. */
const SEALING = Symbol.for('sealpack.drizzle.sealing');
const DEFERRED = Symbol.for('sealpack.drizzle.deferred');

export const COLUMN_TYPES = { postgres: 'sealedText', sqlite: 'sealedSqliteText', mysql: 'sealedMysqlText' };

/** What an encrypted Drizzle column carries. Rollup would take the flag of an object literal for a constant. */
export class Sealing {
  /** Set while a query that passed the checks is being turned into text. No other query may write a cell. */
  isChecked = false;

  constructor(
    readonly column: SealedColumn,
    readonly dialect: Dialect,
  ) {}
}

/** A parameter that is made each time that its query runs. A prepared statement outlasts a tenant's request, and keys. */
export class Deferred {
  readonly [DEFERRED] = true;

  constructor(readonly make: () => string | null) {}

  /** For a query whose parameters are written into its text, as a view's are. */
  toString(): string {
    return String(this.make());
  }
}

export function isDeferred(parameter: unknown): parameter is Deferred {
  return Object(parameter)[DEFERRED] === true;
}

export function sealingOf(candidate: unknown): Sealing | undefined {
  return configOf(candidate)?.[SEALING] as Sealing | undefined;
}

export function sealedColumn(dialect: Dialect, name: string, column: SealedColumn): never {
  const owner = COLUMN_TYPES[dialect.name];
  if (typeof name !== 'string')
    throw usageError(`${owner} takes the column's name in SQL, then a SealedColumn.`);
  checkSealedColumn(column, owner);
  const sealing = new Sealing(column, dialect);
  const type = { postgres: postgresType, sqlite: sqliteType, mysql: mysqlType }[dialect.name]({
    // MySQL's text holds 64 KB, and without strict mode it cuts a longer cell short.
    dataType: () => (dialect === mysql ? 'longtext' : 'text'),
    fromDriver: (cell: string) => column.openSync(cell),
    toDriver(value: unknown) {
      if (sealing.isChecked) return new Deferred(() => column.sealSync(value));
      throw usageError(
        `Column ${quote(column.name)} is encrypted, and this database does not check its queries for that. ` +
          'Create it with sealDatabase(drizzle(...)).',
      );
    },
  });
  return type(name, { [SEALING]: sealing }) as never;
}

/** Drizzle's own type for this takes other parameters in 1.0 than in 0.45. This one fits both. */
type Config<Name, T, ColumnType> = {
  name: Name;
  dataType: 'custom';
  columnType: ColumnType;
  data: T;
  driverParam: string;
  enumValues: undefined;
};

/**
 * A `text` column of PostgreSQL whose values are encrypted. The database must go through `sealDatabase`.
 *
 * @example pgTable('users', { email: sealedText('email', emailColumn).notNull() })
 */
export function sealedText<Name extends string, T>(
  name: Name,
  column: SealedColumn<T>,
): PgCustomColumnBuilder<Config<Name, T, 'PgCustomColumn'>> {
  return sealedColumn(postgres, name, column);
}

/** `sealedText` for a `sqliteTable`. */
export function sealedSqliteText<Name extends string, T>(
  name: Name,
  column: SealedColumn<T>,
): SQLiteCustomColumnBuilder<Config<Name, T, 'SQLiteCustomColumn'>> {
  return sealedColumn(sqlite, name, column);
}

/** `sealedText` for a `mysqlTable`. The column's type is `longtext`. */
export function sealedMysqlText<Name extends string, T>(
  name: Name,
  column: SealedColumn<T>,
): MySqlCustomColumnBuilder<Config<Name, T, 'MySqlCustomColumn'>> {
  return sealedColumn(mysql, name, column);
}
