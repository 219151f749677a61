// No statement relies on another's connection, and no transaction outlasts one row. So any pool will do, and PgBouncer.
// A cursor would need a session of its own, or a transaction that holds back VACUUM and blocks DDL for the whole run.
import { storageError } from '../../base/errors.js';
import { RECORD_START, TERM_LENGTH } from '../cell.js';
import { type Query, postgres, postgresArray } from '../dialects.js';
import {
  type Change,
  type Place,
  RefusedCell,
  type StoredRow,
  type Table,
  nullKeyError,
  rewrittenCell,
  startsLikeCell,
  unfitTable,
} from '../table.js';
import { type KeyPart, describe, hiddenRows, notText } from './postgres-catalog.js';
import type { PostgresClient } from './postgres-clients.js';
import { failsUnlessEqual, isRewrite, literal, trialOf } from './postgres-triggers.js';

/** Serialization failures and deadlocks: the statement did nothing, and may be tried again. */
const MAY_RETRY = /^40/;
/** A constraint, a character that the database cannot store, or a value too large for an index. */
const REFUSES_ROW = /^(?:23|22021|22P05|54000)/;
const TOO_LONG = '22001';

/** Changes with every write of the row. A write names this, and not the old value, which the server would log. */
const VERSION = "concat(t.ctid, ' ', t.xmin)";

/** Under these, as in pg_dump, a value prints in full, and in a form that every session reads alike. */
const PORTABLE_OUTPUT = "('DateStyle', 'ISO'), ('IntervalStyle', 'iso_8601'), ('extra_float_digits', '3')";

function sqlState(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code);
}

/** Compares as the key's index does. `text` is SQL for a key's part in its portable form. */
function compare(value: string, part: KeyPart, operator: 'equal' | 'greater', text: string): string {
  return `${value} ${part.collate} ${part[operator]} ${text}::text::${part.type}`;
}

/**
 * Adds each key's portable form to the rows of `page`, and checks that it reads back as the same key. Each step counts
 * the rows of the one before, which puts them in order: the session's settings are changed, used and restored.
 */
function withPortableKeys(page: string, key: readonly KeyPart[], oid: string): string {
  const texts = key.map((_, index) => `text${index}`);
  const readsBack = key.map((part, index) => compare(`key${index}`, part, 'equal', texts[index]!));
  // A policy can come into force midway, and a pool's connections can differ in their roles. So each read asks again.
  return `WITH page AS MATERIALIZED (${page}),
    settings AS MATERIALIZED (SELECT name, current_setting(name) AS own, set_config(name, portable, true)
      FROM (VALUES ${PORTABLE_OUTPUT}) AS s (name, portable) WHERE (SELECT count(*) FROM page) >= 0),
    printed AS MATERIALIZED (SELECT *, ${texts.map((text, index) => `key${index}::text AS ${text}`).join(', ')}
      FROM page WHERE (SELECT count(*) FROM settings) > 0),
    restored AS MATERIALIZED (SELECT set_config(name, own, true) FROM settings WHERE (SELECT count(*) FROM printed) >= 0)
    SELECT CASE WHEN ${readsBack.join(' AND ')} THEN NULL ELSE 'key' END AS problem, id, value, version, ${texts.join(', ')}
      FROM printed WHERE (SELECT count(*) FROM restored) > 0
    UNION ALL SELECT 'hidden', NULL, NULL, NULL${', NULL'.repeat(key.length)} WHERE row_security_active(${Number(oid)}::oid)`;
}

export async function postgresTable(client: PostgresClient, place: Place): Promise<Table> {
  const read: Query = (sql, values) =>
    client.query(sql, values).catch((cause: unknown) => {
      throw storageError('Reading the table', cause);
    });
  const { key, oid, keyMayBeNull, hasAfterTrigger } = await describe(read, place);

  const table = postgres.table(place);
  const column = postgres.quote(place.column);
  const field = (name: string): string => `t.${postgres.quote(name)}`;
  const isKey = (text: (index: number) => string, parts = key): string[] =>
    parts.map((part, index) => compare(field(part.name), part, 'equal', text(index)));
  const parameter = (index: number): string => `$${index + 1}`;
  const isRow = isKey(parameter).join(' AND ');
  // As literals, which the server reads by the column's type. postgres.js would convert a parameter first.
  const filter = place.where
    .map(([name, value]) => ` AND ${field(name)} = ${literal(String(value))}`)
    .join('');
  const from = `FROM ${table} t WHERE t.${column} IS NOT NULL${filter}`;
  const exists = async (condition: string): Promise<boolean> =>
    (await read(`SELECT 1 ${from} AND (${condition}) LIMIT 1`, [])).length > 0;
  if (keyMayBeNull && (await exists(place.key.map((name) => `${field(name)} IS NULL`).join(' OR ')))) {
    throw nullKeyError(place);
  }

  // `id` is the key as this session prints it, which is what an application binds a cell to.
  const selected = `${key.map(({ name }, index) => `${field(name)} AS key${index}`).join(', ')},
    ${field(key[0]!.name)}::text AS id, t.${column}::text AS value, ${VERSION} AS version`;
  async function select(rest: string, values: unknown[]): Promise<StoredRow[]> {
    const rows = await read(
      withPortableKeys(`SELECT ${selected} ${from} ${rest}`, key, oid),
      values as string[],
    );
    return rows.map((row) => {
      if (row.problem === 'hidden') throw hiddenRows(place);
      if (row.problem)
        throw unfitTable(place, 'has a key that is NULL or does not read back as itself. Give another key.');
      return {
        key: key.map((_, index) => row[`text${index}`]),
        id: place.key.length === 1 ? (row.id as string) : undefined,
        value: row.value,
        version: row.version as string,
      };
    });
  }

  const order = key.map(({ name, collate, less }) => `${field(name)} ${collate} USING ${less}`);
  const limit = `ORDER BY ${order.join(', ')} LIMIT ${place.batchSize}`;
  /** One operator cannot compare a row of several types. So (a, b) is followed by the rest of a, then by the next a. */
  async function pageAfter(last: StoredRow, depth: number): Promise<StoredRow[]> {
    const part = key[depth]!;
    const conditions = [
      ...isKey(parameter, key.slice(0, depth)),
      compare(field(part.name), part, 'greater', parameter(depth)),
    ];
    const rows = await select(`AND ${conditions.join(' AND ')} ${limit}`, last.key.slice(0, depth + 1));
    return rows.length > 0 || depth === 0 ? rows : pageAfter(last, depth - 1);
  }

  // A batch that waited for one row while it held others could deadlock with the application, and PostgreSQL might
  // end the application's transaction for it. So it skips locked rows. VACUUM FULL can give a row's address to
  // another, so the key is compared too. The subqueries hide the arrays' size, which keeps the planner off a whole scan.
  const given = [...key.map((_, index) => `key${index}`), 'version', 'next'];
  const isGivenRow = [
    ...isKey((index) => `given.key${index}`),
    "t.ctid = split_part(given.version, ' ', 1)::tid",
  ].join(' AND ');
  const swapSql = `WITH locked AS MATERIALIZED (
      SELECT given.* FROM unnest(${given.map((_, index) => `(SELECT ${parameter(index)}::text::text[])`).join(', ')})
        WITH ORDINALITY AS given (${given.join(', ')}, place),
        LATERAL (SELECT FROM ${table} t WHERE ${isGivenRow} AND ${VERSION} = given.version
          FOR UPDATE SKIP LOCKED) AS unchanged)
    UPDATE ${table} t SET ${column} = given.next FROM locked given WHERE ${isGivenRow}
    RETURNING given.place::text, ${failsUnlessEqual(`t.${column}`, 'given.next')} AS checked`;

  async function swapAll(query: Query, changes: readonly Change[]): Promise<boolean[]> {
    const arrays = [
      ...key.map((_, index) => changes.map(({ row }) => row.key[index] as string)),
      changes.map(({ row }) => row.version!),
      changes.map(({ next }) => next),
    ];
    const made = changes.map(() => false);
    for (const row of await query(swapSql, arrays.map(postgresArray))) made[Number(row.place) - 1] = true;
    return made;
  }

  let needsTrial = hasAfterTrigger;
  async function tryTriggers({ row, next }: Change): Promise<void> {
    if (!needsTrial) return;
    const isThisRow = isKey((index) => literal(row.key[index] as string)).join(' AND ');
    await client.query(trialOf(table, column, isThisRow, next), []);
    needsTrial = false;
  }

  function writeError(cause: unknown): Error {
    if (isRewrite(cause)) return rewrittenCell(place);
    return sqlState(cause) === TOO_LONG
      ? notText(place, 'is too short')
      : storageError('Writing the table', cause);
  }

  return {
    page: (last) => (last ? pageAfter(last, key.length - 1) : select(limit, [])),
    reread: async (row) => (await select(`AND ${isRow}`, row.key))[0],
    async swapMany(changes) {
      try {
        await tryTriggers(changes[0]!);
        return await swapAll(client.query, changes);
      } catch (cause) {
        if (MAY_RETRY.test(sqlState(cause)) || REFUSES_ROW.test(sqlState(cause)))
          return changes.map(() => false);
        throw writeError(cause);
      }
    },
    async swap({ row, next }) {
      try {
        await tryTriggers({ row, next });
        // The version also changes with the other columns. The lock lets a row that is written all the time hold still.
        return await client.reserved(async (query) => {
          const lock = `SELECT t.${column}::text AS value, ${VERSION} AS version ${from} AND ${isRow} FOR UPDATE`;
          const [now] = await query(lock, row.key as string[]);
          if (!now || now.value !== row.value) return false;
          return (await swapAll(query, [{ row: { ...row, version: now.version as string }, next }]))[0]!;
        });
      } catch (cause) {
        if (MAY_RETRY.test(sqlState(cause))) return false;
        throw REFUSES_ROW.test(sqlState(cause))
          ? new RefusedCell((cause as Error).message)
          : writeError(cause);
      }
    },
    hasTerms: () =>
      exists(
        `substr(t.${column}, ${TERM_LENGTH + 1}, 5) COLLATE "C" = '${RECORD_START}' AND t.${column} COLLATE "C" ~ '^[0-9a-f]{${TERM_LENGTH}}.{100}'`,
      ),
    someCells: () => select(`AND ${startsLikeCell(`t.${column}`)} LIMIT ${place.batchSize}`, []),
    count: async () => Number((await read(`SELECT count(*)::text ${from}`, []))[0]!.count),
  };
}
