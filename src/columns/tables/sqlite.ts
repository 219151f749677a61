// A batch is one transaction, in which each row is read, compared in this process, written and read back. Text is read
// as bytes, since drivers change text that is malformed or holds a NUL.
import { bytesToHex } from '@noble/hashes/utils.js';
import { NodeBuffer, isBytes } from '../../base/bytes.js';
import { storageError } from '../../base/errors.js';
import { type SqliteDatabase, sqliteConnection } from '../../store/backends/sqlite-connection.js';
import { RECORD_START, TERM_LENGTH } from '../cell.js';
import { sqlite } from '../dialects.js';
import {
  type Change,
  MALFORMED_TEXT,
  type Place,
  RefusedCell,
  type StoredRow,
  type Table,
  keyIndexOf,
  nullKeyError,
  rewrittenCell,
  startsLikeCell,
  unfitTable,
} from '../table.js';

type Rows = Record<string, unknown>[];
type Read = (sql: string, values?: readonly unknown[]) => Rows;

function isConstraintError(error: unknown): boolean {
  // node:sqlite has a number where the others have a name.
  const { code, errcode } = Object(error) as { code?: unknown; errcode?: number };
  return String(code).startsWith('SQLITE_CONSTRAINT') || (errcode ?? 0) % 256 === 19;
}

/** libsql returns a blob as an ArrayBuffer, and takes it as a Buffer. */
function bindable(value: unknown): unknown {
  return value instanceof ArrayBuffer ? NodeBuffer!.from(value) : value;
}

function textOf(key: unknown): string {
  return isBytes(key) ? `\\x${bytesToHex(key)}` : String(key);
}

function attempt<T>(what: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    throw storageError(what, cause);
  }
}

/** The columns of the key's unique index, each with the COLLATE clause under which its values differ. */
function keyOf(place: Place, read: Read): { name: string; collate: string }[] {
  const schema = place.schema === undefined ? '' : `${sqlite.quote(place.schema)}.`;
  const pragma = (name: string, subject: unknown): Rows =>
    read(`PRAGMA ${schema}${name}(${sqlite.quote(String(subject))})`);
  const partOf = ({ name, coll }: Rows[0]): { name: string; collate: string } => ({
    name: name as string,
    collate: coll ? ` COLLATE ${sqlite.quote(coll as string)}` : '',
  });

  const columns = pragma('table_xinfo', place.table);
  const indexes = pragma('index_list', place.table)
    .filter(({ unique, partial }) => Number(unique) === 1 && Number(partial) === 0)
    .map(({ name }) => pragma('index_xinfo', name).filter(({ key }) => Number(key) === 1));
  // An INTEGER PRIMARY KEY has no index of its own.
  const primaryKey = columns.filter(({ pk }) => Number(pk) > 0);
  if (primaryKey.length > 0) indexes.push(primaryKey);
  if (columns.length > 0 && !columns.some(({ name }) => name === 'rowid')) {
    columns.push({ name: 'rowid' });
    indexes.push([{ name: 'rowid' }]);
  }
  return keyIndexOf(
    place,
    columns.map(partOf),
    indexes.map((index) => index.map(partOf)),
  );
}

export function sqliteTable(db: SqliteDatabase, place: Place): Table {
  const schema = place.schema === undefined ? undefined : sqlite.quote(place.schema);
  // A key past 2^53 would come back as that of another row, unless it is a bigint.
  const connection = attempt('Reading the table', () =>
    sqliteConnection(db, { owner: 'db', schema, bigInts: true }),
  );
  const read: Read = (sql, values) => attempt('Reading the table', () => connection.read(sql, values));
  const key = keyOf(place, read);
  const decoder = new TextDecoder(read('PRAGMA encoding')[0]!.encoding as string, {
    fatal: true,
    ignoreBOM: true,
  });

  const table = sqlite.table(place);
  const column = sqlite.quote(place.column);
  const field = (name: string): string => `t.${sqlite.quote(name)}`;
  const fields = key.map(({ name }) => field(name)).join(', ');
  const parameters = key.map(({ collate }) => `?${collate}`).join(', ');
  const isRow = `(${fields}) = (${parameters})`;
  // Drivers bind a number as a float, which a column of text would compare as "7.0".
  const filterValues = place.where.map(([, value]) => (Number.isInteger(value) ? BigInt(value) : value));
  const filter = place.where.map(([name]) => ` AND ${field(name)} = ?`).join('');
  const from = `FROM ${table} AS t WHERE t.${column} IS NOT NULL${filter}`;
  const exists = (condition: string): boolean =>
    read(`SELECT 1 ${from} AND (${condition}) LIMIT 1`, filterValues).length > 0;
  if (exists(place.key.map((name) => `${field(name)} IS NULL`).join(' OR '))) throw nullKeyError(place);

  const exact = (sql: string, alias: string): string =>
    `typeof(${sql}) AS ${alias}_type, CASE typeof(${sql}) WHEN 'text' THEN CAST(${sql} AS BLOB) ELSE ${sql} END AS ${alias}`;
  function valueIn(row: Rows[0], alias: string): unknown {
    if (row[`${alias}_type`] !== 'text') return bindable(row[alias]);
    try {
      return decoder.decode(row[alias] as Uint8Array);
    } catch {
      return MALFORMED_TEXT;
    }
  }

  const selected = [
    ...key.map(({ name }, index) => exact(field(name), `key${index}`)),
    exact(`t.${column}`, 'value'),
  ];
  function select(rows: Read, rest: string, values: unknown[]): StoredRow[] {
    // The first parameter is there because libsql takes a lone blob for an object of named parameters.
    return rows(`SELECT ?, ${selected.join(', ')} ${from} ${rest}`, [0, ...filterValues, ...values]).map(
      (row) => {
        const rowKey = key.map((_, index) => valueIn(row, `key${index}`));
        if (rowKey.includes(null)) throw nullKeyError(place);
        if (rowKey.includes(MALFORMED_TEXT))
          throw unfitTable(place, 'has a key that is malformed text. Give rowid as the key.');
        const value = valueIn(row, 'value');
        const isSmallInteger = typeof value === 'bigint' && Number.isSafeInteger(Number(value));
        const id = place.key.length === 1 ? textOf(rowKey[0]) : undefined;
        return { key: rowKey, id, value: isSmallInteger ? Number(value) : value };
      },
    );
  }

  // OR ABORT overrides a constraint's ON CONFLICT REPLACE, which would delete the other row.
  const updateSql = `UPDATE OR ABORT ${table} AS t SET ${column} = ? WHERE ${isRow}`;
  // Without the +, a numeric column's 7 would count as the '007' that was written.
  const rewrittenSql = `SELECT 1 FROM ${table} AS t WHERE ${isRow} AND +t.${column} IS NOT ? COLLATE BINARY`;
  const isSame = (a: unknown, b: unknown): boolean =>
    isBytes(a) && isBytes(b) ? textOf(a) === textOf(b) : a === b;
  const swapAll = (changes: readonly Change[]): boolean[] =>
    connection.write(({ rows, change }) =>
      changes.map(({ row, next }) => {
        // A statement that named the old value would show it to a driver's trace.
        const [now] = select(rows, `AND ${isRow}`, row.key);
        if (!isSame(now?.value, row.value) || change(updateSql, [next, ...row.key]) === 0) return false;
        if (rows(rewrittenSql, [...row.key, next]).length > 0) throw rewrittenCell(place);
        return true;
      }),
    );

  const limit = `ORDER BY ${key.map(({ name, collate }) => field(name) + collate).join(', ')} LIMIT ${place.batchSize}`;
  return {
    page: async (last) =>
      last ? select(read, `AND (${fields}) > (${parameters}) ${limit}`, last.key) : select(read, limit, []),
    reread: async (row) => select(read, `AND ${isRow}`, row.key)[0],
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
    someCells: async () => select(read, `AND ${startsLikeCell(`t.${column}`)} LIMIT ${place.batchSize}`, []),
    count: async () => Number(read(`SELECT count(*) AS count ${from}`, filterValues)[0]!.count),
  };
}
