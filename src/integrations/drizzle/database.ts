// Drizzle shows a column type one value and no query. So the checks sit on the dialect, which writes every query
// of one database, those of its transactions too.
import { Param, Placeholder, SQL, type StringChunk, type Table, is, sql } from 'drizzle-orm';
import { usageError } from '../../base/errors.js';
import { TERM_LENGTH } from '../../columns/cell.js';
import { cannotWriteSql } from '../../columns/refusals.js';
import { type Sealing, isDeferred, sealingOf } from './column.js';
import { type TableColumn, sealedColumnsOf } from './tables.js';
import { checkUses, misused } from './uses.js';

interface Insert {
  table: Table;
  values: Record<string, unknown>[] | object;
  onConflict?: SQL;
}

interface Select {
  fields: object;
  fieldsFlat?: { field: unknown }[];
  distinct?: boolean | object;
  setOperators: { type: string; isAll: boolean; orderBy?: unknown[] }[];
}

interface Query {
  sql: string;
  params: unknown[];
}

interface Dialect {
  sqlToQuery(query: SQL, source?: 'indexes'): Query;
  buildSelectQuery(select: Select): SQL;
  buildInsertQuery(insert: Insert): SQL;
  buildUpdateSet(table: Table, set: Record<string, unknown>): SQL;
  buildSelection(fields: { field: unknown }[], options?: object): SQL;
}

const HOOKED = [
  'sqlToQuery',
  'buildSelectQuery',
  'buildInsertQuery',
  'buildUpdateSet',
  'buildSelection',
] as const;
const IS_SEALED = Symbol.for('sealpack.drizzle.database');

/**
 * Makes a database refuse each query that would store plaintext in a `sealedText` column, or would compare its
 * cells. Returns the same database.
 *
 * @example const db = sealDatabase(drizzle(pool, { schema }));
 */
export function sealDatabase<Database extends { select: unknown; insert: unknown }>(db: Database): Database {
  const dialect = (db as { dialect?: Dialect } | undefined)?.dialect;
  const isPostgres = 'refreshMaterializedView' in Object(db);
  // Version 1 has other relational queries.
  const isVersion1 = 'relations' in Object((db as { _?: object } | undefined)?._);
  if (!dialect || !isPostgres || isVersion1 || HOOKED.some((name) => typeof dialect[name] !== 'function')) {
    throw usageError(
      'sealDatabase takes a PostgreSQL database of drizzle-orm 0.45, as drizzle(pool) returns it.',
    );
  }
  if (IS_SEALED in dialect) return db;
  const plain = Object.fromEntries(
    HOOKED.map((name) => [name, dialect[name].bind(dialect)]),
  ) as unknown as Dialect;
  Object.assign(dialect, checkedDialect(plain), { [IS_SEALED]: true });
  return db;
}

function checkedDialect(plain: Dialect): Dialect {
  /** With columns as bare names. */
  const textOf = (chunk: unknown): string => plain.sqlToQuery(sql`${chunk}`, 'indexes').sql.trim();

  function checkWritten(value: unknown, { column, sealed }: TableColumn): void {
    if (value === undefined || (is(value, Param) && sealingOf(value.encoder)?.column === sealed)) return;
    const name = textOf(column);
    const text = is(value, SQL) ? textOf(value).replace(/^"?excluded"?\./i, 'excluded.') : '';
    const isSafe =
      /^(?:null|default)$/i.test(text) ||
      [name, name.slice(1, -1)].some((form) => text === `excluded.${form}`);
    if (!isSafe) throw cannotWriteSql(sealed);
  }

  /** Cells never conflict, and their terms do. Drizzle has the target as text: the names, joined by commas. */
  function withTermsAsTarget(onConflict: SQL, columns: readonly TableColumn[]): SQL {
    const [opening, target, ...rest] = onConflict.queryChunks;
    if (!is(target, SQL)) return onConflict;
    const names = (target.queryChunks[0] as StringChunk).value.join('');
    const expressions = names.replace(/"(?:[^"]|"")*"/g, (name) => {
      const found = columns.find(({ column }) => textOf(column) === name);
      found?.sealed.checkConflictTarget();
      return found ? `substr(${name}, 1, ${TERM_LENGTH})` : name;
    });
    return new SQL([opening, sql.raw(expressions), ...rest]);
  }

  return {
    sqlToQuery(query, source) {
      const rendered = whileChecked(checkUses(query), () => plain.sqlToQuery(query, source));
      return { ...rendered, params: madeOnEachRead(rendered.params.map(withOwnEncoder)) };
    },
    buildSelectQuery(select) {
      checkWholeRows(select);
      return plain.buildSelectQuery(select);
    },
    buildSelection(fields, options) {
      // In a query on one table, Drizzle is about to turn these columns into bare names.
      for (const { field } of fields) {
        if (is(field, SQL)) checkUses(field);
        else if (is(field, SQL.Aliased)) checkUses(field.sql);
      }
      return plain.buildSelection(fields, options);
    },
    buildInsertQuery(insert) {
      const { table, values, onConflict } = insert;
      const columns = sealedColumnsOf(table);
      for (const column of columns) {
        if (!Array.isArray(values)) throw cannotWriteSql(column.sealed);
        for (const row of values) checkWritten(row[column.key], column);
      }
      if (!onConflict || columns.length === 0) return plain.buildInsertQuery(insert);
      return plain.buildInsertQuery({ ...insert, onConflict: withTermsAsTarget(onConflict, columns) });
    },
    buildUpdateSet(table, set) {
      for (const column of sealedColumnsOf(table)) checkWritten(set[column.key], column);
      return plain.buildUpdateSet(table, set);
    },
  };
}

function whileChecked<T>(sealings: Set<Sealing>, render: () => T): T {
  for (const sealing of sealings) sealing.isChecked = true;
  try {
    return render();
  } finally {
    for (const sealing of sealings) sealing.isChecked = false;
  }
}

/** Drizzle reads a statement's parameters anew each time that it runs. */
function madeOnEachRead(parameters: unknown[]): unknown[] {
  for (const [index, parameter] of parameters.entries()) {
    if (isDeferred(parameter)) Object.defineProperty(parameters, index, { get: parameter.make });
  }
  return parameters;
}

/** A prepared statement fills its placeholders long after it was checked. */
function withOwnEncoder(parameter: unknown): unknown {
  if (!is(parameter, Param) || !is(parameter.value, Placeholder)) return parameter;
  const sealed = sealingOf(parameter.encoder)?.column;
  if (!sealed) return parameter;
  return new Param(parameter.value, { mapToDriverValue: (value) => sealed.sealSync(value ?? null) });
}

/** DISTINCT, and each set operation but UNION ALL, compare all that is selected. */
function checkWholeRows({ fieldsFlat, fields, distinct, setOperators }: Select): void {
  for (const { orderBy } of setOperators) checkUses(orderBy);
  if (distinct !== true && setOperators.every(({ type, isAll }) => type === 'union' && isAll)) return;
  const selected = fieldsFlat?.map(({ field }) => field) ?? Object.values(fields);
  // A selection has tables or groups of fields, and those have columns.
  const sealing = selected
    .flatMap((field) => [field, ...Object.values(Object(field))])
    .map(sealingOf)
    .find(Boolean);
  if (sealing) throw misused(sealing.column);
}
