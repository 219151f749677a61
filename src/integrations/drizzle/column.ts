// The column type, and the conditions that search it.
import {
  type AnyColumn,
  Column,
  type GetColumnData,
  Param,
  Placeholder,
  type SQL,
  is,
  sql,
} from 'drizzle-orm';
import { type ConvertCustomConfig, type PgCustomColumnBuilder, customType } from 'drizzle-orm/pg-core';
import { quote, usageError } from '../../base/errors.js';
import { TERM_LENGTH } from '../../columns/cell.js';
import { checkSealedColumn } from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';

/** Registered, since a framework may load the schema and the database with different copies of this module. */
const SEALING = Symbol.for('sealpack.drizzle.sealing');
const DEFERRED = Symbol.for('sealpack.drizzle.deferred');

/** What a Drizzle column of `sealedText` carries. Rollup would take the flag of an object literal for a constant. */
export class Sealing {
  /** Set while a query that passed the checks is being turned into text. No other query may write a cell. */
  isChecked = false;

  constructor(readonly column: SealedColumn) {}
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

/** Follows the column where a search looks for rows that are not yet sealed. */
export const UNSEALED = '/* unsealed */';

export function sealingOf(candidate: unknown): Sealing | undefined {
  if (!is(candidate, Column)) return undefined;
  return (candidate as { config?: { fieldConfig?: { [SEALING]?: Sealing } } }).config?.fieldConfig?.[SEALING];
}

/**
 * A `text` column of PostgreSQL whose values are encrypted. The database must go through `sealDatabase`.
 *
 * @example pgTable('users', { email: sealedText('email', emailColumn).notNull() })
 */
export function sealedText<Name extends string, T>(
  name: Name,
  column: SealedColumn<T>,
): PgCustomColumnBuilder<ConvertCustomConfig<Name, { data: T; driverData: string }>> {
  if (typeof name !== 'string')
    throw usageError("sealedText takes the column's name in SQL, then a SealedColumn.");
  checkSealedColumn(column, 'sealedText');
  const sealing = new Sealing(column);
  const type = customType({
    dataType: () => 'text',
    fromDriver: (cell: string) => column.openSync(cell),
    toDriver(value: T) {
      if (sealing.isChecked) return new Deferred(() => column.sealSync(value));
      throw usageError(
        `Column ${quote(column.name)} is encrypted, and this database does not check its queries for that. ` +
          'Make it with sealDatabase(drizzle(...)).',
      );
    },
  });
  return type(name, { [SEALING]: sealing });
}

function searchableColumn(column: unknown, owner: string): SealedColumn {
  const sealed = sealingOf(column)?.column;
  if (!sealed) throw usageError(`${owner} takes a column that sealedText made.`);
  if (sealed.isSearchable) return sealed;
  throw usageError(`Column ${quote(sealed.name)} cannot be searched. Give it the search option.`);
}

/**
 * The search term at the start of each cell, for an index.
 *
 * @example uniqueIndex('users_email').on(searchTerm(table.email))
 */
export function searchTerm(column: AnyColumn): SQL {
  searchableColumn(column, 'searchTerm');
  return sql`substr(${column}, 1, ${sql.raw(String(TERM_LENGTH))})`;
}

/** Written out, since drivers differ in how they send an array. */
function arrayLiteral(texts: readonly string[]): string {
  return `{${texts.map((text) => `"${text.replace(/["\\]/g, '\\$&')}"`).join(',')}}`;
}

/** The terms are made when the query runs, under the keys that apply then. */
function search(
  column: AnyColumn,
  sealed: SealedColumn,
  given: unknown,
  valuesOf: (given: unknown) => unknown[],
): SQL {
  function parameter(textsOf: (value: unknown) => string[]): Param {
    function mapToDriverValue(value: unknown): unknown {
      const make = (): string => arrayLiteral(valuesOf(value).flatMap(textsOf));
      return sealingOf(column)!.isChecked ? new Deferred(make) : make();
    }
    return new Param(given, { mapToDriverValue });
  }
  const byTerm = sql`${searchTerm(column)} = any(${parameter((value) => sealed.searchTermsSync(value))}::text[])`;
  if (!sealed.readsPlaintext) return byTerm;
  const plaintexts = parameter((value) => sealed.plaintextsOf(value));
  return sql`(${byTerm} or ${column} ${sql.raw(UNSEALED)} = any(${plaintexts}::text[]))`;
}

/** Takes the place of `eq` for an encrypted column, also in relational queries. */
export function matches<C extends AnyColumn>(column: C, value: GetColumnData<C, 'raw'> | Placeholder): SQL {
  const sealed = searchableColumn(column, 'matches');
  if (value === null || value === undefined)
    throw usageError('matches needs a value. To find rows without one, use isNull.');
  return search(column, sealed, value, (one) => [one]);
}

/** Takes the place of `inArray` for an encrypted column. */
export function matchesAny<C extends AnyColumn>(
  column: C,
  values: readonly GetColumnData<C, 'raw'>[] | Placeholder,
): SQL {
  const sealed = searchableColumn(column, 'matchesAny');
  if (!is(values, Placeholder)) checkedArray(values);
  return search(column, sealed, values, checkedArray);
}

function checkedArray(values: unknown): unknown[] {
  if (Array.isArray(values)) return values;
  throw usageError('matchesAny takes an array of values.');
}
