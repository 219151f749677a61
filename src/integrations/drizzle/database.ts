// Drizzle shows a column type one value and no query. So the checks sit on the dialect, which writes every query
// of one database, those of its transactions too.
import { Param, Placeholder, SQL, StringChunk, type Table, eq, is, isSQLWrapper, sql } from 'drizzle-orm';
import { mysqlTable } from 'drizzle-orm/mysql-core';
import { pgTable } from 'drizzle-orm/pg-core';
import { sqliteTable } from 'drizzle-orm/sqlite-core';
import type { Dialect } from '../../columns/dialects.js';
import { cannotWriteSql } from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { warnOfCopy } from '../orm-checks.js';
import { isDeferred, sealedColumn, sealingOf } from './column.js';
import { type Query, type QueryWriter, textOf, unknownVersion, writerOf } from './internals.js';
import { type TableColumn, checkDialect, sealedColumnsOf } from './tables.js';
import { checkUses, checkWholeRows, sealedIn } from './uses.js';

const IS_SEALED = Symbol.for('sealpack.drizzle.database');

/**
 * Makes a database refuse each query that would store plaintext in an encrypted column, or would compare its
 * ciphertext. Returns the same database.
 *
 * @example const db = sealDatabase(drizzle({ client: pool }));
 */
export function sealDatabase<Database extends { select: unknown; insert: unknown }>(db: Database): Database {
  const { writer, dialect } = writerOf(db, 'sealDatabase');
  for (const replica of Object(db).$replicas ?? []) sealDatabase(replica);
  if (IS_SEALED in writer) return db;
  const hooks = checking(writer, dialect);
  const own = Object.getOwnPropertyDescriptors(writer);
  Object.assign(writer, hooks);
  try {
    probe(db as never, dialect);
  } catch (error) {
    // Without the hooks, the columns refuse every value.
    for (const name of Object.keys(hooks)) Reflect.deleteProperty(writer, name);
    Object.defineProperties(writer, own);
    throw error;
  }
  Object.assign(writer, { [IS_SEALED]: true });
  return db;
}

function checking(writer: QueryWriter, dialect: Dialect): Partial<QueryWriter> {
  const {
    sqlToQuery,
    _sqlToQuery: toTagged,
    buildSelectQuery,
    buildSelection,
    buildInsertQuery,
    buildUpdateSet,
  } = writer;
  /** With columns as bare names. */
  const render = (chunk: unknown): string => sqlToQuery.call(writer, sql`${chunk}`, 'indexes').sql.trim();

  function checked(query: SQL, write: () => Query): Query {
    const sealings = checkUses(query);
    for (const sealing of sealings) checkDialect(sealing, dialect);
    try {
      for (const sealing of sealings) sealing.isChecked = true;
      const written = write();
      return { ...written, params: madeOnEachRead(written.params.map(withOwnEncoder)) };
    } finally {
      for (const sealing of sealings) sealing.isChecked = false;
    }
  }

  /** The only SQL that may be written is NULL, the default, and an upsert's own new value. Returns that as text. */
  function writableSql(value: unknown, { column, sealed }: TableColumn): SQL | undefined {
    if (!isSQLWrapper(value) || is(value, Placeholder)) return undefined;
    if (is(value, Param) && sealingOf(value.encoder)?.column === sealed) return undefined;
    const name = render(column);
    const text = is(value, SQL) ? render(value) : '';
    const copied = /^(?:"?excluded"?\.(.*)|values\((.*)\))$/is.exec(text)?.[dialect.name === 'mysql' ? 2 : 1];
    const isSafe = /^(?:null|default)$/i.test(text) || copied === name || copied === name.slice(1, -1);
    if (!isSafe) throw cannotWriteSql(sealed);
    return sql.raw(text);
  }

  /** Cells never conflict, and their blind indexes do. */
  function withBlindTarget(clause: SQL, columns: readonly TableColumn[]): SQL {
    const [opening, target, ...rest] = clause.queryChunks;
    if (!is(target, SQL)) return clause;
    function partFor(name: string): string {
      const found = columns.find(({ column }) => render(column) === name);
      found?.sealed.checkConflictTarget();
      return found ? dialect.blindIndex(name) : name;
    }
    // SQLite's dialect has the target as a list of columns, and PostgreSQL's as their names joined by commas.
    const list = target.queryChunks.find(Array.isArray);
    const parts = list
      ? list.map((part) => (sealingOf(part) ? sql.raw(partFor(render(part))) : part))
      : sql.raw(textOf(target.queryChunks[0] as StringChunk).replace(/"(?:[^"]|"")*"/g, partFor));
    return new SQL([opening, parts, ...rest]);
  }

  return {
    sqlToQuery: (query, source) => checked(query, () => sqlToQuery.call(writer, query, source)),
    ...(toTagged && { _sqlToQuery: (query) => checked(query, () => toTagged.call(writer, query)) }),
    buildSelectQuery(select) {
      checkWholeRows(select);
      return buildSelectQuery.call(writer, select);
    },
    buildSelection(fields, options) {
      // In a query on one table, Drizzle is about to turn these columns into bare names.
      for (const { field } of fields) {
        if (is(field, SQL)) checkUses(field);
        else if (is(field, SQL.Aliased)) checkUses(field.sql);
      }
      return buildSelection.call(writer, fields, options);
    },
    buildInsertQuery(insert) {
      const { table, values, onConflict } = insert;
      const columns = sealedColumnsOf(table, dialect);
      for (const column of columns) {
        if (!Array.isArray(values)) throw cannotWriteSql(column.sealed);
        for (const row of values) writableSql(row[column.key], column);
        // MySQL's upsert names no target: any unique index can be the one that is meant.
        if (dialect.name === 'mysql' && column.isUnique && (onConflict || insert.ignore))
          column.sealed.checkConflictTarget();
      }
      const copied = !Array.isArray(values) && !is(values, SQL) && sealedIn(values._.selectedFields);
      if (copied) warnOfCopy(copied);
      if (!onConflict || columns.length === 0 || dialect.name === 'mysql')
        return buildInsertQuery.call(writer, insert);
      const clauses = [onConflict].flat().map((clause) => withBlindTarget(clause, columns));
      return buildInsertQuery.call(writer, {
        ...insert,
        onConflict: Array.isArray(onConflict) ? clauses : clauses[0],
      });
    },
    buildUpdateSet(table, set) {
      const written = { ...set };
      for (const column of sealedColumnsOf(table, dialect))
        written[column.key] = writableSql(set[column.key], column) ?? set[column.key];
      return buildUpdateSet.call(writer, table, written);
    },
  };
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

interface Builder {
  toSQL(): Query;
}

interface Probed {
  insert(table: Table): { values(row: object): Builder };
  update(table: Table): { set(row: object): Builder };
  select(): { from(table: Table): { where(condition: SQL): Builder } };
}

/** Builds a few queries, and runs none, to see that this version of Drizzle passes them through the hooks. */
function probe(db: Probed, dialect: Dialect): void {
  const unused = (): void => {};
  const column = { name: 'probe', seal: unused, open: unused, searchTerms: unused, sealSync: () => 'cell' };
  const table = { postgres: pgTable, sqlite: sqliteTable, mysql: mysqlTable }[dialect.name]('probe', {
    a: sealedColumn(dialect, 'a', column as unknown as SealedColumn),
  });
  const cases: [what: string, build: () => Builder, outcome: string][] = [
    ['an insert is not encrypted', () => db.insert(table).values({ a: 'text' }), 'cell'],
    ['an update is not encrypted', () => db.update(table).set({ a: 'text' }), 'cell'],
    ['an insert is not checked', () => db.insert(table).values({ a: sql`1` }), 'ERR_USAGE'],
    ['an update is not checked', () => db.update(table).set({ a: sql`1` }), 'ERR_USAGE'],
    [
      'a filter is not checked',
      () =>
        db
          .select()
          .from(table)
          .where(eq(table.a, sql`1`)),
      'ERR_USAGE',
    ],
  ];
  for (const [what, build, expected] of cases) {
    let outcome: unknown;
    try {
      outcome = build().toSQL().params.join();
    } catch (error) {
      outcome = Object(error).code;
    }
    if (outcome !== expected) throw unknownVersion(what);
  }
}
