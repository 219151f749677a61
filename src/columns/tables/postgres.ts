import { quote, storageError } from '../../base/errors.js';
import type { PostgresPool } from '../../store/backends/postgres.js';
import { RECORD_START, TERM_LENGTH } from '../cell.js';
import {
  type Change,
  type Place,
  RefusedCell,
  type StoredRow,
  type Table,
  checkShape,
  identifier,
  nullKeyError,
  rewrittenCell,
  startsLikeCell,
  tableIdentifier,
  unfitTable,
} from '../table.js';
import { HAS_AFTER_TRIGGER, failsUnlessEqual, isRewrite, trialOf } from './postgres-triggers.js';

type Result = Awaited<ReturnType<PostgresPool['query']>>;

/** Serialization failures and deadlocks: the statement did nothing, and may be tried again. */
const RETRY_CLASS = '40';
const CONSTRAINT_CLASS = '23';
const TOO_LONG = '22001';

function sqlState(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code);
}

/** Everything is read as text, so that the application's type parsers change nothing. */
const DESCRIBE = `SELECT json_build_object(
  'oid', c.oid::text,
  'hidesRows', row_security_active(c.oid),
  'hasChildren', c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
  'hasAfterTrigger', ${HAS_AFTER_TRIGGER},
  'columns', ARRAY(SELECT json_build_object('name', attname, 'type', format_type(atttypid, atttypmod), 'notNull', attnotnull)
    FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
  'uniqueIndexes', ARRAY(SELECT to_json(ARRAY(SELECT attname FROM pg_attribute
      WHERE attrelid = c.oid AND attnum = ANY (indkey[0:indnkeyatts - 1])))
    FROM pg_index WHERE indrelid = c.oid AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL)
  )::text AS description FROM pg_class c WHERE c.oid = to_regclass($1)`;

interface Description {
  oid?: string;
  hidesRows?: boolean;
  hasChildren?: boolean;
  hasAfterTrigger?: boolean;
  columns: { name: string; type: string; notNull: boolean }[];
  uniqueIndexes: string[][];
}

function checkDescription(place: Place, description: Description): void {
  const { columns, uniqueIndexes, hidesRows, hasChildren } = description;
  checkShape(place, { columns: columns.map(({ name }) => name), uniqueIndexes });
  if (hidesRows) throw hiddenRows(place);
  if (hasChildren) throw unfitTable(place, 'is inherited from, so its keys may repeat. Use partitions.');
  const { type } = columns.find(({ name }) => name === place.column)!;
  if (!/^(?:text|character varying(?:\(\d+\))?)$/.test(type)) throw notText(place, `has the type ${type}`);
}

function hiddenRows(place: Place): Error {
  return unfitTable(place, 'hides rows from this role by row-level security. Use a role with BYPASSRLS.');
}

function notText(place: Place, problem: string): Error {
  const cure = `ALTER TABLE ${tableIdentifier(place)} ALTER ${identifier(place.column)} TYPE text`;
  return unfitTable(place, `cannot hold cells: ${quote(place.column)} ${problem}. Run ${cure}.`);
}

export async function postgresTable(db: PostgresPool, place: Place): Promise<Table> {
  const send = (sql: string, values: unknown[]): Promise<Result> => db.query(sql, values as never[]);
  async function read(sql: string, values: unknown[]): Promise<Result['rows']> {
    try {
      return (await send(sql, values)).rows;
    } catch (cause) {
      throw storageError('Reading the table', cause);
    }
  }

  const table = tableIdentifier(place);
  const [found] = await read(DESCRIBE, [table]);
  const description: Description = found
    ? JSON.parse(found.description as string)
    : { columns: [], uniqueIndexes: [] };
  checkDescription(place, description);

  const keyColumns = place.key.map((name) => description.columns.find((other) => other.name === name)!);
  const keys = keyColumns.map(({ name }) => `t.${identifier(name)}`);
  const key = keys.join(', ');
  const column = identifier(place.column);
  const parameters = (first: number): string => keys.map((_, index) => `$${first + index}`).join(', ');
  // The filter's values come first in each statement.
  const filterValues = place.where.map(([, value]) => String(value));
  const free = filterValues.length + 1;
  const filter = [
    `t.${column} IS NOT NULL`,
    ...place.where.map(([name], index) => `t.${identifier(name)} = $${index + 1}`),
  ].join(' AND ');
  const from = `FROM ${table} t WHERE ${filter}`;
  const exists = async (condition: string): Promise<boolean> =>
    (await read(`SELECT 1 ${from} AND (${condition}) LIMIT 1`, filterValues)).length > 0;

  const mayBeNull = keyColumns.some(({ notNull }) => !notNull);
  if (mayBeNull && (await exists(keys.map((name) => `${name} IS NULL`).join(' OR '))))
    throw nullKeyError(place);

  const aliases = keys.map((_, index) => `key${index}`);
  const selected = keys.map((name, index) => `${name}::text AS ${aliases[index]}`).join(', ');
  // A policy can come into force midway, and a pool's connections can differ in their roles. So each read asks again.
  const rowIfHidden = `SELECT ${keys.map(() => 'NULL, ').join('')}NULL WHERE row_security_active(${Number(description.oid)}::oid)`;
  async function select(rest: string, values: unknown[]): Promise<StoredRow[]> {
    const sql = `(SELECT ${selected}, t.${column} AS value ${from} ${rest}) UNION ALL ${rowIfHidden}`;
    const rows = await read(sql, [...filterValues, ...values]);
    if (rows.some(({ value }) => value === null)) throw hiddenRows(place);
    return rows.map((row) => ({
      key: aliases.map((alias) => row[alias]),
      id: keys.length === 1 ? (row.key0 as string) : undefined,
      value: row.value,
    }));
  }

  // A batch that waited for one row while it held others could deadlock with the application, and PostgreSQL might
  // end the application's transaction for it. So it skips locked rows. The range keeps the planner off a whole scan.
  const givenKey = keyColumns.map(({ type }, index) => `given.${aliases[index]}::${type}`).join(', ');
  const arrays = [...aliases, 'seen', 'next'].map((_, index) => `$${free + index}::text[]`);
  const rangeStart = free + arrays.length;
  const swapManySql = `WITH locked AS MATERIALIZED (
      SELECT given.* FROM unnest(${arrays.join(', ')}) WITH ORDINALITY AS given (${aliases.join(', ')}, seen, next, place),
        LATERAL (SELECT ${from} AND (${key}) = (${givenKey}) AND t.${column} = given.seen COLLATE "C"
          FOR UPDATE SKIP LOCKED) AS unchanged)
    UPDATE ${table} t SET ${column} = given.next FROM locked given
    WHERE (${key}) = (${givenKey}) AND (${key}) >= (${parameters(rangeStart)}) AND (${key}) <= (${parameters(rangeStart + keys.length)})
    RETURNING given.place::text, ${failsUnlessEqual(`t.${column}`, 'given.next')} AS checked`;
  const swapSql = `UPDATE ${table} t SET ${column} = $${free}::text WHERE ${filter}
    AND t.${column} = $${free + 1}::text COLLATE "C" AND (${key}) = (${parameters(free + 2)})
    RETURNING ${failsUnlessEqual(`t.${column}`, `$${free}::text`)}`;

  let needsTrial = description.hasAfterTrigger;
  async function write(first: Change, sql: string, values: unknown[]): Promise<Result> {
    if (needsTrial) await send(trialOf(first, table, column, key), []);
    needsTrial = false;
    return send(sql, values);
  }

  function writeError(cause: unknown): Error {
    if (isRewrite(cause)) return rewrittenCell(place);
    return sqlState(cause) === TOO_LONG
      ? notText(place, 'is too short')
      : storageError('Writing the table', cause);
  }

  return {
    page(after) {
      const order = `ORDER BY ${key} LIMIT ${place.batchSize}`;
      return after ? select(`AND (${key}) > (${parameters(free)}) ${order}`, after.key) : select(order, []);
    },
    reread: async (row) => (await select(`AND (${key}) = (${parameters(free)})`, row.key))[0],
    async swapMany(changes) {
      const made = changes.map(() => false);
      const values = [
        ...filterValues,
        ...keys.map((_, index) => changes.map(({ row }) => row.key[index])),
        changes.map(({ row }) => row.value),
        changes.map(({ next }) => next),
        ...changes[0]!.row.key,
        ...changes.at(-1)!.row.key,
      ];
      try {
        for (const row of (await write(changes[0]!, swapManySql, values)).rows)
          made[Number(row.place) - 1] = true;
      } catch (cause) {
        if (![RETRY_CLASS, CONSTRAINT_CLASS].includes(sqlState(cause).slice(0, 2))) throw writeError(cause);
      }
      return made;
    },
    async swap(change) {
      const values = [...filterValues, change.next, change.row.value, ...change.row.key];
      try {
        return Boolean((await write(change, swapSql, values)).rowCount);
      } catch (cause) {
        if (sqlState(cause).startsWith(RETRY_CLASS)) return false;
        if (sqlState(cause).startsWith(CONSTRAINT_CLASS)) throw new RefusedCell((cause as Error).message);
        throw writeError(cause);
      }
    },
    hasTerms: () =>
      exists(
        `substr(t.${column}, ${TERM_LENGTH + 1}, 5) = '${RECORD_START}' AND t.${column} COLLATE "C" ~ '^[0-9a-f]{${TERM_LENGTH}}.{100}'`,
      ),
    someCells: () => select(`AND ${startsLikeCell(`t.${column}`)} LIMIT ${place.batchSize}`, []),
    count: async () => Number((await read(`SELECT count(*)::text ${from}`, filterValues))[0]!.count),
  };
}
