import { bytesToHex } from '@noble/hashes/utils.js';
import { NodeBuffer, isBytes } from '../../base/bytes.js';
import { storageError } from '../../base/errors.js';
import type { SqliteDatabase } from '../../store/backends/sqlite.js';
import { RECORD_START, TERM_LENGTH } from '../cell.js';
import {
  type Change,
  type Place,
  RefusedCell,
  type Shape,
  type StoredRow,
  type Table,
  checkShape,
  identifier,
  nullKeyError,
  rewrittenCell,
  startsLikeCell,
  tableIdentifier,
} from '../table.js';

type Rows = Record<string, unknown>[];

interface Statement {
  all(...values: unknown[]): Rows;
  run(...values: unknown[]): { changes: number | bigint };
  safeIntegers?(on: boolean): unknown;
  setReadBigInts?(on: boolean): unknown;
}

function isConstraintError(error: unknown): boolean {
  // node:sqlite has a number where the others have a name.
  const { code, errcode } = Object(error) as { code?: unknown; errcode?: number };
  return String(code).startsWith('SQLITE_CONSTRAINT') || (errcode ?? 0) % 256 === 19;
}

/** libsql gives a blob as an ArrayBuffer, and takes it as a Buffer. */
function bindable(value: unknown): unknown {
  return value instanceof ArrayBuffer ? NodeBuffer!.from(value) : value;
}

function textOf(key: unknown): string {
  return isBytes(key) ? `\\x${bytesToHex(key)}` : String(key);
}

export function sqliteTable(db: SqliteDatabase, place: Place): Table {
  function prepare(sql: string): Statement {
    const statement = db.prepare(sql) as Statement;
    // A key past 2^53 would otherwise come back as that of another row.
    statement.safeIntegers?.(true);
    statement.setReadBigInts?.(true);
    return statement;
  }
  function read(sql: string, values: unknown[] = []): Rows {
    try {
      return prepare(sql).all(...values);
    } catch (cause) {
      throw storageError('Reading the table', cause);
    }
  }

  // libsql and node:sqlite fail at once on a lock unless they are told to wait.
  if (!Number(read('PRAGMA busy_timeout')[0]?.timeout)) db.exec('PRAGMA busy_timeout = 5000');
  const shape = shapeOf(place, read);
  checkShape(place, shape);

  const table = tableIdentifier(place);
  const column = identifier(place.column);
  const keys = place.key.map((name) => `t.${identifier(name)}`);
  const key = keys.join(', ');
  // Keys are unique under their index's collation. Under the column's, two could be equal, and a page pass one over.
  const collations = place.key.map((name) => {
    const collation = shape.collations.get(name);
    return collation === undefined ? '' : ` COLLATE ${identifier(collation)}`;
  });
  const parameters = collations.map((collation) => `?${collation}`).join(', ');
  const ordering = keys.map((name, index) => name + collations[index]).join(', ');
  // Drivers bind a number as a float, which a column of text would compare as "7.0".
  const filterValues = place.where.map(([, value]) => (Number.isInteger(value) ? BigInt(value) : value));
  const filter = [
    `t.${column} IS NOT NULL`,
    ...place.where.map(([name]) => `t.${identifier(name)} = ?`),
  ].join(' AND ');
  const from = `FROM ${table} AS t WHERE ${filter}`;
  const exists = (condition: string): boolean =>
    read(`SELECT 1 ${from} AND (${condition}) LIMIT 1`, filterValues).length > 0;
  if (exists(keys.map((name) => `${name} IS NULL`).join(' OR '))) throw nullKeyError(place);

  const selected = keys.map((name, index) => `${name} AS key${index}`).join(', ');
  function select(rest: string, values: unknown[]): StoredRow[] {
    const rows = read(`SELECT ${selected}, t.${column} AS value ${from} ${rest}`, [
      ...filterValues,
      ...values,
    ]);
    return rows.map((row) => {
      const rowKey = keys.map((_, index) => bindable(row[`key${index}`]));
      const isSmallInteger = typeof row.value === 'bigint' && Number.isSafeInteger(Number(row.value));
      const value = isSmallInteger ? Number(row.value) : bindable(row.value);
      return { key: rowKey, id: keys.length === 1 ? textOf(rowKey[0]) : undefined, value };
    });
  }

  // OR ABORT overrides a constraint's ON CONFLICT REPLACE, which would delete the other row.
  const swapSql = `UPDATE OR ABORT ${table} AS t SET ${column} = ?
    WHERE ${filter} AND (${key}) = (${parameters}) AND t.${column} = ? COLLATE BINARY`;
  const rewrittenSql = `SELECT 1 FROM ${table} AS t
    WHERE (${key}) = (${parameters}) AND t.${column} IS NOT ? COLLATE BINARY`;
  function swapAll(changes: readonly Change[]): boolean[] {
    const [swap, rewritten] = [prepare(swapSql), prepare(rewrittenSql)];
    return inOneTransaction(db, () =>
      changes.map(({ row, next }) => {
        const isMade = swap.run(next, ...filterValues, ...row.key, row.value).changes > 0;
        if (isMade && rewritten.all(...row.key, next).length > 0) throw rewrittenCell(place);
        return isMade;
      }),
    );
  }

  return {
    async page(after) {
      const order = `ORDER BY ${ordering} LIMIT ${place.batchSize}`;
      return after ? select(`AND (${key}) > (${parameters}) ${order}`, after.key) : select(order, []);
    },
    reread: async (row) => select(`AND (${key}) = (${parameters})`, row.key)[0],
    async swapMany(changes) {
      try {
        return swapAll(changes);
      } catch (cause) {
        if (isConstraintError(cause)) return changes.map(() => false);
        throw storageError('Writing the table', cause);
      }
    },
    async swap(change) {
      try {
        return swapAll([change])[0]!;
      } catch (cause) {
        if (isConstraintError(cause)) throw new RefusedCell((cause as Error).message);
        throw storageError('Writing the table', cause);
      }
    },
    hasTerms: async () =>
      exists(
        `t.${column} GLOB '${'[0-9a-f]'.repeat(TERM_LENGTH)}${RECORD_START}*' AND length(t.${column}) >= ${TERM_LENGTH + 100}`,
      ),
    someCells: async () => select(`AND ${startsLikeCell(`t.${column}`)} LIMIT ${place.batchSize}`, []),
    count: async () => Number(read(`SELECT count(*) AS count ${from}`, filterValues)[0]!.count),
  };
}

function inOneTransaction<T>(db: SqliteDatabase, write: () => T): T {
  db.exec('SAVEPOINT sealpack');
  try {
    const result = write();
    db.exec('RELEASE sealpack');
    return result;
  } catch (error) {
    rollBack(db);
    throw error;
  }
}

function rollBack(db: SqliteDatabase): void {
  try {
    db.exec('ROLLBACK TO sealpack; RELEASE sealpack');
  } catch {
    // After some errors, SQLite has rolled back by itself.
  }
}

interface SqliteShape extends Shape {
  /** By column, in the unique index that covers the key. */
  collations: Map<string, string>;
}

function shapeOf(place: Place, read: (sql: string) => Rows): SqliteShape {
  const schema = place.schema === undefined ? '' : `${identifier(place.schema)}.`;
  const pragma = (name: string, subject: unknown): Rows =>
    read(`PRAGMA ${schema}${name}(${identifier(String(subject))})`);
  const namesOf = (rows: Rows): string[] => rows.map(({ name }) => name as string);

  const columns = pragma('table_xinfo', place.table);
  const names = namesOf(columns);
  const primaryKey = namesOf(columns.filter(({ pk }) => Number(pk) > 0));
  const indexes = pragma('index_list', place.table)
    .filter(({ unique, partial }) => Number(unique) === 1 && Number(partial) === 0)
    .map(({ name }) => pragma('index_xinfo', name).filter(({ key }) => Number(key) === 1));
  const covering = indexes.find((index) => namesOf(index).every((name) => place.key.includes(name))) ?? [];
  const collations = new Map(covering.map(({ name, coll }) => [name as string, coll as string]));

  const uniqueIndexes = indexes.map(namesOf);
  if (primaryKey.length > 0) uniqueIndexes.push(primaryKey);
  if (names.length === 0 || names.includes('rowid')) return { columns: names, uniqueIndexes, collations };
  return { columns: [...names, 'rowid'], uniqueIndexes: [...uniqueIndexes, ['rowid']], collations };
}
