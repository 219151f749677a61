// What a table may declare of an encrypted column.
import { type Column, SQL, type Table, getTableColumns, is } from 'drizzle-orm';
import { getTableConfig } from 'drizzle-orm/pg-core';
import {
  NO_DEFAULT,
  NO_KEY,
  UNIQUE_NEEDS_SEARCH,
  cannotWriteSql,
  unfitColumn,
} from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { sealingOf } from './column.js';

export interface TableColumn {
  /** Its key in the table's object. */
  key: string;
  column: Column;
  sealed: SealedColumn;
}

const checked = new WeakMap<Table, TableColumn[]>();

/** The encrypted columns of a table, which is checked the first time. */
export function sealedColumnsOf(table: Table): TableColumn[] {
  let found = checked.get(table);
  if (!found) checked.set(table, (found = checkTable(table)));
  return found;
}

function checkTable(table: Table): TableColumn[] {
  const found: TableColumn[] = [];
  for (const [key, column] of Object.entries(getTableColumns(table))) {
    const element = sealingOf((column as { baseColumn?: Column }).baseColumn);
    if (element)
      throw unfitColumn(element.column, 'cannot be an array of SQL. Store the array as its value.');
    const sealed = sealingOf(column)?.column;
    if (sealed) found.push({ key, column, sealed });
  }
  if (found.length === 0) return found;

  const { primaryKeys, foreignKeys, uniqueConstraints, indexes } = getTableConfig(table);
  const keys = [...primaryKeys, ...foreignKeys.map((key) => key.reference())];
  const uniques = [
    ...uniqueConstraints,
    ...indexes.map(({ config }) => config).filter(({ unique }) => unique),
  ];
  for (const { column, sealed } of found) {
    const isAmong = ({ columns }: { columns: { name?: string }[] }): boolean =>
      columns.some(({ name }) => name === column.name);
    if (column.primary || keys.some(isAmong)) throw unfitColumn(sealed, NO_KEY);
    if ((column.default ?? column.generated ?? null) !== null) throw unfitColumn(sealed, NO_DEFAULT);
    if (column.isUnique || uniques.some(isAmong)) {
      const cure = 'is unique only through its search term: uniqueIndex(name).on(searchTerm(column)).';
      throw unfitColumn(sealed, sealed.isSearchable ? cure : UNIQUE_NEEDS_SEARCH);
    }
    column.defaultFn &&= withoutSql(column.defaultFn, sealed);
    column.onUpdateFn &&= withoutSql(column.onUpdateFn, sealed);
  }
  return found;
}

function withoutSql(makeValue: () => unknown, sealed: SealedColumn): () => unknown {
  return () => {
    const value = makeValue();
    if (is(value, SQL)) throw cannotWriteSql(sealed);
    return value;
  };
}
