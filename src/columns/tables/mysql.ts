// MySQL and MariaDB, through mysql2. A row has no version here, so a batch is one short transaction: it locks its
// rows, compares them in this process, writes, and reads back. Values travel as bytes, and go into SQL as hex, so no
// character set, SQL mode or option of the driver changes them.
import { bytesToHex } from '@noble/hashes/utils.js';
import { quote, storageError } from '../../base/errors.js';
import { RECORD_START, TERM_LENGTH } from '../cell.js';
import { mysql, mysqlBytes } from '../dialects.js';
import {
  type Change,
  type Place,
  RefusedCell,
  type StoredRow,
  type Table,
  cannotHoldCells,
  keyIndexOf,
  nullKeyError,
  rewrittenCell,
  startsLikeCell,
  unfitTable,
} from '../table.js';
import { type Mysql2, type Rows, type Run, inTransaction, runOn } from './mysql-clients.js';

/** A deadlock, a lock that was not granted, and a row that changed since the snapshot. */
const MAY_RETRY = [1213, 1205, 1020];
/** In our own words, since the server's message quotes the value. */
const REFUSALS: Record<number, string> = {
  1048: 'it is NULL',
  1062: 'it is a duplicate',
  1366: "the column's character set cannot store it",
  1451: 'a foreign key refers to the old one',
  1452: 'it breaks a foreign key',
  3819: 'it breaks a CHECK',
  4025: 'it breaks a CHECK',
};
const TOO_LONG = 1406;
/** A statement stays well below the default of max_allowed_packet, and its CASE stays short. */
const [MAX_STATEMENT_ROWS, MAX_STATEMENT_TEXT] = [500, 1_000_000];
/** The characters that fit the default of max_sort_length. */
const MAX_SORTED_LENGTH = 255;
/** MySQL takes this for a comment. */
const WITHOUT_WAITING = '/*M! SET STATEMENT innodb_lock_wait_timeout = 0 FOR */';
const NUMERIC_TYPE = /^(?:(?:tiny|small|medium|big)?int|decimal|float|double|bit|enum|set)\b/;
const TIME_ZONE = "IF(@@time_zone = 'SYSTEM', @@system_time_zone, @@time_zone)";

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });
const textOf = (value: unknown): string =>
  value instanceof Uint8Array ? decoder.decode(value) : String(value);
const hex = (bytes: Uint8Array): string => `X'${bytesToHex(bytes)}'`;
const errorNumber = (error: unknown): number => Object(error).errno;

function literal(text: string | null): string {
  if (text === null) return 'NULL';
  return /^[\w-]+$/.test(text) ? `'${text}'` : `_utf8mb4 ${hex(encoder.encode(text))}`;
}

interface Column {
  name: string;
  type: string;
  collation: string | undefined;
  isNullable: boolean;
}

/** How a key's column is read, and written back as SQL that compares as its index sorts. */
interface KeyPart {
  field: string;
  read: string;
  /** The same for people, and for binding a cell to its row. */
  print: string;
  write(bytes: Uint8Array): string;
}

function keyPartOf({ name, type, collation }: Column): KeyPart {
  const field = `t.${mysql.quote(name)}`;
  const print = mysqlBytes(field);
  // Text would be compared with a number as a float, and with an ENUM by its name, although that sorts by its number.
  if (NUMERIC_TYPE.test(type)) {
    const read = `${field} + ${/^(?:float|double)/.test(type) ? '0e0' : '0'}`;
    const write = (bytes: Uint8Array): string => textOf(bytes).replace(/[^\d.e+-]/g, '');
    return { field, read: mysqlBytes(read), print: type.startsWith('bit') ? mysqlBytes(read) : print, write };
  }
  if (/binary|blob/.test(type)) {
    return {
      field,
      read: field,
      print: mysqlBytes(`CONCAT(${literal('\\x')}, LOWER(HEX(${field})))`),
      write: hex,
    };
  }
  if (collation === undefined) return { field, read: print, print, write: (bytes) => literal(textOf(bytes)) };
  const characterSet = collation.split('_')[0]!;
  const write = (bytes: Uint8Array): string => `_${characterSet} ${hex(bytes)} COLLATE ${collation}`;
  return { field, read: `CAST(${field} AS BINARY)`, print, write };
}

/** SHOW, unlike information_schema, also knows temporary tables. */
async function describe(
  run: Run,
  place: Place,
): Promise<{ columns: Column[]; key: Column[]; index: string }> {
  const show = (what: string): Promise<Rows> =>
    run(`SHOW ${what} FROM ${mysql.table(place)}`).catch((error: unknown) => {
      if (errorNumber(error) === 1146) return [];
      throw storageError('Reading the table', error);
    });
  const columns = (await show('FULL COLUMNS')).map((row) => ({
    name: textOf(row.Field),
    type: textOf(row.Type),
    collation: row.Collation === null ? undefined : textOf(row.Collation),
    isNullable: textOf(row.Null) === 'YES',
  }));
  const named = (name: unknown): Column | undefined => columns.find((column) => column.name === textOf(name));
  const parts = (await show('INDEX')).filter((row) => textOf(row.Non_unique) === '0');
  const indexes = [...new Set(parts.map((row) => textOf(row.Key_name)))]
    .map((index) => parts.filter((row) => textOf(row.Key_name) === index))
    // A hash, a prefix or an expression does not keep the column's values in order.
    .filter((rows) =>
      rows.every((row) => textOf(row.Index_type) === 'BTREE' && !row.Sub_part && row.Column_name),
    )
    .map((rows) => rows.map((row) => ({ ...named(row.Column_name)!, index: textOf(row.Key_name) })));
  const key = keyIndexOf(place, columns, indexes);
  return { columns, key, index: key[0]!.index };
}

function* statementsOf(changes: readonly Change[]): Generator<Change[]> {
  let [group, size]: [Change[], number] = [[], 0];
  for (const change of changes) {
    group.push(change);
    size += change.next?.length ?? 0;
    if (group.length < MAX_STATEMENT_ROWS && size < MAX_STATEMENT_TEXT) continue;
    yield group;
    [group, size] = [[], 0];
  }
  if (group.length > 0) yield group;
}

export async function mysqlTable(db: Mysql2, place: Place): Promise<Table> {
  const query = runOn(db.promise());
  const read: Run = (sql) =>
    query(sql).catch((cause: unknown) => {
      throw storageError('Reading the table', cause);
    });
  const { columns, key: keyColumns, index } = await describe(query, place);
  const target = columns.find(({ name }) => name === place.column)!;
  function notText(problem: string): Error {
    const widen = mysql.widen(place, place.column, target.isNullable)!;
    const type = mysql.cellTypes.includes(target.type) ? 'longtext' : 'text';
    // Without its collation, the column would take the table's character set, which may not hold its text.
    const collate = target.collation ? ` COLLATE ${target.collation}` : '';
    return cannotHoldCells(place, problem, widen.replace(/text( NOT NULL)?$/, `${type}${collate}$1`));
  }
  if (!/^(?:varchar|\w*text)\b/.test(target.type)) throw notText(`has the type ${quote(target.type)}`);
  const [withoutUndo] =
    await read(`SELECT 1 FROM information_schema.tables JOIN information_schema.engines USING (engine)
    WHERE table_schema = ${place.schema === undefined ? 'DATABASE()' : literal(place.schema)}
      AND table_name = ${literal(place.table)} AND transactions <> 'YES'`);

  const key = keyColumns.map(keyPartOf);
  const column = `t.${mysql.quote(place.column)}`;
  const table = `${mysql.table(place)} AS t`;
  // By another way, a write could lock rows that it does not change, and a sort could cut long keys short.
  const byKey = `${table} FORCE INDEX (${mysql.quote(index)})`;
  const hasLongKey = keyColumns.some(({ type }) => Number(/\((\d+)\)/.exec(type)?.[1]) > MAX_SORTED_LENGTH);
  // Tenants "acme" and "ACME" have different keys, so text is compared exactly, as in the other databases.
  const filter = place.where
    .map(([name, value]) => {
      const [field, text] = [`t.${mysql.quote(name)}`, literal(String(value))];
      const { type, collation } = columns.find((other) => other.name === name)!;
      const isText = collation !== undefined;
      // The server would take "acme" for 0, and "7a" for 7.
      if (!isText && NUMERIC_TYPE.test(type) && !/^-?\d+(?:\.\d+)?$/.test(String(value)))
        throw unfitTable(place, `has numbers in ${quote(name)}, so where must give it a number.`);
      return ` AND ${field} = ${text}${isText ? ` AND ${mysqlBytes(field)} = ${mysqlBytes(text)}` : ''}`;
    })
    .join('');
  const isWanted = `${column} IS NOT NULL${filter}`;
  const exists = async (condition: string): Promise<boolean> =>
    (await read(`SELECT 1 FROM ${table} WHERE ${isWanted} AND (${condition}) LIMIT 1`)).length > 0;
  if (await exists(place.key.map((name) => `t.${mysql.quote(name)} IS NULL`).join(' OR ')))
    throw nullKeyError(place);

  // A TIMESTAMP is printed and compared in the session's time zone, where an hour may occur twice.
  const hasTimestamp = keyColumns.some(({ type }) => type.startsWith('timestamp'));
  const selected = [
    ...key.map((part, position) => `${part.read} AS key${position}`),
    `${key[0]!.print} AS id`,
    `${mysqlBytes(column)} AS value`,
    ...(hasTimestamp ? [`${mysqlBytes(TIME_ZONE)} AS zone`] : []),
  ].join(', ');
  let zone: string | undefined;
  async function select(run: Run, source: string, rest: string): Promise<StoredRow[]> {
    return (await run(`SELECT ${selected} FROM ${source} WHERE ${rest}`)).map((row) => {
      if (
        hasTimestamp &&
        !(textOf(row.zone) === (zone ??= textOf(row.zone)) && /^(?:UTC$|[+-]\d\d:)/.test(zone))
      ) {
        throw unfitTable(
          place,
          "has a TIMESTAMP in its key. Run SET time_zone = '+00:00' on each connection.",
        );
      }
      const parts = key.map((_, position) => row[`key${position}`] as Uint8Array | null);
      if (parts.includes(null)) throw nullKeyError(place);
      return {
        key: parts.map((bytes, position) => key[position]!.write(bytes!)),
        id: place.key.length === 1 ? textOf(row.id) : undefined,
        label: place.key.length === 1 ? undefined : parts.map(textOf).join(', '),
        value: row.value === null ? null : textOf(row.value),
      };
    });
  }

  const equalities = (row: StoredRow): string[] =>
    key.map(({ field }, position) => `${field} = ${row.key[position]}`);
  const isRow = (row: StoredRow): string => `(${equalities(row).join(' AND ')})`;
  const isAnyRow = (changes: readonly Change[]): string =>
    `(${changes.map(({ row }) => isRow(row)).join(' OR ')})`;
  const isAfter = (row: StoredRow): string =>
    key
      .map(({ field }, depth) =>
        [...equalities(row).slice(0, depth), `${field} > ${row.key[depth]}`].join(' AND '),
      )
      .join(' OR ');
  const valuesOf = async (run: Run, rest: string): Promise<Map<string, unknown>> =>
    new Map((await select(run, byKey, rest)).map((row) => [row.key.join(), row.value]));

  /** Returns the changes that it made. */
  async function swapGroup(run: Run, changes: Change[], mayWait: boolean): Promise<Change[]> {
    const before = await valuesOf(
      run,
      `${isWanted} AND ${isAnyRow(changes)} FOR UPDATE${mayWait ? '' : ' SKIP LOCKED'}`,
    );
    const due = changes.filter(({ row }) => before.get(row.key.join()) === row.value);
    if (due.length === 0) return due;
    const cases = due.map(({ row, next }) => `WHEN ${isRow(row)} THEN ${literal(next)}`).join(' ');
    await run(
      `${mayWait ? '' : WITHOUT_WAITING} UPDATE ${byKey} SET ${column} = CASE ${cases} END WHERE ${isAnyRow(due)}`,
    );
    const after = await valuesOf(run, isAnyRow(due));
    for (const { row, next } of due) {
      const stored = after.get(row.key.join());
      if (stored === next) continue;
      if (stored === undefined)
        throw unfitTable(place, 'has a key that changes with each write. Give another key.');
      // Outside strict mode, the server cuts a value short and reports success.
      throw stored && next?.startsWith(stored as string) ? notText('is too short') : rewrittenCell(place);
    }
    return due;
  }

  async function swapAll(changes: readonly Change[], mayWait: boolean): Promise<boolean[]> {
    if (withoutUndo) throw unfitTable(place, 'has an engine without transactions. Convert it to InnoDB.');
    const made = new Set<Change>();
    for (const group of statementsOf(changes)) {
      try {
        for (const change of await inTransaction(db, (run) => swapGroup(run, group, mayWait)))
          made.add(change);
      } catch (cause) {
        const number = errorNumber(cause);
        if (number === TOO_LONG) throw notText('is too short');
        const refusal = REFUSALS[number];
        if (refusal && mayWait) throw new RefusedCell(`${refusal} (error ${number}).`);
        if (!refusal && !MAY_RETRY.includes(number)) throw storageError('Writing the table', cause);
      }
    }
    return changes.map((change) => made.has(change));
  }

  const limit = `ORDER BY ${key.map(({ field }) => field).join(', ')} LIMIT ${place.batchSize}`;
  return {
    page: (last) =>
      select(
        read,
        hasLongKey ? byKey : table,
        `${isWanted}${last ? ` AND (${isAfter(last)})` : ''} ${limit}`,
      ),
    reread: async (row) => (await select(read, byKey, `${isWanted} AND ${isRow(row)}`))[0],
    swapMany: (changes) => swapAll(changes, false),
    swap: async (change) => (await swapAll([change], true))[0]!,
    hasTerms: () =>
      exists(
        `${mysql.check(column, true)} AND ${column} REGEXP '^[0-9a-f]{${TERM_LENGTH}}${RECORD_START}.{95}'`,
      ),
    someCells: () =>
      select(read, table, `${isWanted} AND ${startsLikeCell(column)} LIMIT ${place.batchSize}`),
    count: async () =>
      Number(textOf((await read(`SELECT count(*) AS count FROM ${table} WHERE ${isWanted}`))[0]!.count)),
  };
}
