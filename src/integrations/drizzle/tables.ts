// What a table may declare of an encrypted column, and where its encrypted columns are.
import { Column, SQL, Table, getTableColumns, is } from 'drizzle-orm';
import { getTableConfig as mysqlConfig } from 'drizzle-orm/mysql-core';
import { getTableConfig as postgresConfig } from 'drizzle-orm/pg-core';
import { getTableConfig as sqliteConfig } from 'drizzle-orm/sqlite-core';
import { quote, usageError } from '../../base/errors.js';
import { ADD_SEARCH_ADVICE } from '../../columns/blind-indexes.js';
import type { Dialect } from '../../columns/dialects.js';
import {
  NO_DEFAULT,
  NO_KEY,
  UNIQUE_NEEDS_SEARCH,
  cannotWriteSql,
  unfitColumn,
} from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import type { ColumnLocation } from '../../columns/table.js';
import { COLUMN_TYPES, type Sealing, sealingOf } from './column.js';
import { declaredIn, elementOf, nameOf, writerOf } from './internals.js';

export interface TableColumn {
  /** Its key in the table's object. */
  key: string;
  column: Column;
  sealed: SealedColumn;
  /** True if the table declares a unique index on its blind index. */
  isUnique: boolean;
}

const CONFIGS = { postgres: postgresConfig, sqlite: sqliteConfig, mysql: mysqlConfig };
const checked = new WeakMap<Table, TableColumn[]>();

export function checkDialect({ column, dialect }: Sealing, { name }: Dialect): void {
  if (dialect.name !== name)
    throw unfitColumn(column, `must be declared with ${COLUMN_TYPES[name]} in this database.`);
}

/** The encrypted columns of a table, which is checked the first time. */
export function sealedColumnsOf(table: Table, dialect: Dialect): TableColumn[] {
  let found = checked.get(table);
  if (!found) checked.set(table, (found = checkTable(table, dialect)));
  return found;
}

function checkTable(table: Table, dialect: Dialect): TableColumn[] {
  return Object.entries(getTableColumns(table)).flatMap(([key, column]) => {
    const element = sealingOf(elementOf(column));
    if (element)
      throw unfitColumn(element.column, 'cannot be an array of SQL. Store the array as its value.');
    const sealing = sealingOf(column);
    if (!sealing) return [];
    checkDialect(sealing, dialect);
    const sealed = sealing.column;

    const { primaryKeys, foreignKeys, uniqueConstraints, indexes } = CONFIGS[dialect.name](table);
    const keys = [...primaryKeys, ...foreignKeys.map((foreign) => foreign.reference())];
    const uniques = [
      ...uniqueConstraints,
      ...indexes.map(({ config }) => config).filter(({ unique }) => unique),
    ];
    const isThis = (part: unknown): boolean => Object(part).name === column.name;
    const isAmong = ({ columns }: { columns: unknown[] }): boolean => columns.some(isThis);
    if (column.primary || keys.some(isAmong)) throw unfitColumn(sealed, NO_KEY);
    if ((column.default ?? column.generated ?? null) !== null) throw unfitColumn(sealed, NO_DEFAULT);
    if ((column.isUnique || uniques.some(isAmong)) && !sealed.writesPlaintext) {
      const fix = `is unique only through its blind index: uniqueIndex(name).on(searchTerm(column)). ${ADD_SEARCH_ADVICE}`;
      throw unfitColumn(sealed, sealed.isSearchable ? fix : UNIQUE_NEEDS_SEARCH);
    }
    column.defaultFn &&= withoutSql(column.defaultFn, sealed);
    column.onUpdateFn &&= withoutSql(column.onUpdateFn, sealed);
    const parts = uniques.flatMap(({ columns }): unknown[] => columns);
    return [
      { key, column, sealed, isUnique: parts.some((part) => is(part, SQL) && part.queryChunks.some(isThis)) },
    ];
  });
}

function withoutSql(makeValue: () => unknown, sealed: SealedColumn): () => unknown {
  return () => {
    const value = makeValue();
    if (is(value, SQL)) throw cannotWriteSql(sealed);
    return value;
  };
}

/** The tables in a module, a list or a plain object, at any depth. */
function tablesIn(root: unknown): Table[] {
  const seen = new Set([root]);
  for (const each of seen) {
    const isContainer =
      Array.isArray(each) || [null, Object.prototype].includes(Object.getPrototypeOf(each ?? 0));
    if (isContainer) for (const inner of Object.values(each as object)) seen.add(inner);
  }
  return [...seen].filter((each) => is(each, Table));
}

/**
 * Lists the encrypted columns for sealpack.config, `migrate` and `keyUsage`: those of the tables in `schema`, and of the
 * tables that `drizzle()` was given. `client` takes the place of `db.$client` if `migrate` does not know that driver.
 *
 * @example defineConfig({ columns: columnsOf(db, schema) }) // import * as schema from './schema.js'
 */
export function columnsOf(
  db: object,
  schema?: object,
  client: ColumnLocation['db'] = Object(db).$client,
): (ColumnLocation & { sealed: SealedColumn })[] {
  const { writer, dialect } = writerOf(db, 'columnsOf');
  const inDatabase = (column: Column): string => writer.casing?.getColumnCasing(column) ?? column.name;
  const found = new Map<string, ColumnLocation & { sealed: SealedColumn }>();
  for (const table of tablesIn([schema, declaredIn(db)])) {
    for (const { column, sealed } of sealedColumnsOf(table, dialect)) {
      const { schema: owner, primaryKeys, columns } = CONFIGS[dialect.name](table);
      const single =
        columns.find(({ primary }) => primary) ?? columns.find((each) => each.isUnique && each.notNull);
      const key = primaryKeys[0]?.columns ?? (single && [single]);
      if (!key)
        throw unfitColumn(sealed, `needs a primary key in table ${quote(nameOf(table))} to be re-encrypted.`);
      const place = {
        ...(owner !== undefined && { schema: owner }),
        table: nameOf(table),
        column: inDatabase(column),
      };
      // In 0.45, the columns of a composite key are copies that do not know their casing.
      const primaryKey = key.map(({ name }) => inDatabase(columns.find((each) => each.name === name)!));
      found.set(JSON.stringify(place), { sealed, db: client, ...place, primaryKey });
    }
  }
  if (found.size > 0) return [...found.values()];
  throw usageError(
    'columnsOf found no encrypted column. Give it the module that exports your tables: columnsOf(db, schema).',
  );
}
