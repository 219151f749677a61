// The statements that SQLite and PostgreSQL share. Only the table's name is ever part of their text.
import { isBytes } from '../../base/bytes.js';
import { SealpackError, storageError, usageError } from '../../base/errors.js';
import { checkOptionNames } from '../../base/option-checks.js';
import { sleep } from '../../base/timers.js';
import { type Backend, PAGE_LENGTH } from '../backend.js';

/** Options of `sqliteBackend` and `postgresBackend`. */
export interface SqlOptions {
  /** Default `sealpack`. */
  table?: string;
  /** Whether to make the table if it is missing. With false, a mistyped name is ERR_STORAGE. Default true. */
  create?: boolean;
}

export type SqlValue = string | number | Uint8Array | null;

export interface SqlDialect {
  /** A driver that answers at once must do so here too, so that nothing comes between this and the change. */
  isInTransaction(): boolean | Promise<boolean>;
  /** The current time in milliseconds, by the database's clock. */
  readonly now: string;
  /** Parameters are written `?`. */
  rows(sql: string, values: SqlValue[]): Promise<Record<string, unknown>[]>;
  /** Returns the number of changed rows. */
  change(sql: string, values: SqlValue[]): Promise<number>;
}

export const DEFAULT_TABLE = 'sealpack';
const PURGE_BATCH = 1000;

export function resolveSqlOptions(options: SqlOptions, owner: string): Required<SqlOptions> {
  checkOptionNames(options, ['table', 'create'], owner);
  const { table = DEFAULT_TABLE, create = true } = options;
  if (typeof table !== 'string' || !/^[a-z_][a-z\d_]{0,47}$/.test(table)) {
    throw usageError('table must be up to 48 lower-case letters, digits and underscores.');
  }
  if (typeof create !== 'boolean') throw usageError('create must be true or false.');
  return { table, create };
}

export function noSuchTable(table: string): SealpackError {
  return new SealpackError(
    'ERR_STORAGE',
    `There is no such table: "${table}". Check its name and the database.`,
  );
}

function inTransaction(): SealpackError {
  return usageError(
    "A tenant's keys cannot be changed inside a transaction, since a rollback would undo it. Give the key store a " +
      'connection of its own, or await tenants.load(tenant, { create: true }) before the transaction.',
  );
}

/** Drivers give a Buffer, a Uint8Array or an ArrayBuffer. SQLite lets a damaged row hold anything else. */
function recordOf({ record }: Record<string, unknown>): Uint8Array {
  return isBytes(record)
    ? record
    : new Uint8Array(typeof record === 'object' ? (record as ArrayBuffer) : new ArrayBuffer(0));
}

/** The condition that a row has not expired. */
export function isLive(table: string, now: string): string {
  return `("${table}".expires_at IS NULL OR "${table}".expires_at > ${now})`;
}

export function sqlBackend(name: string, { now, rows, change, isInTransaction }: SqlDialect): Backend {
  const table = `"${name}"`;
  const live = isLive(name, now);
  const entry = `namespace = ? AND id_hash = ? AND ${live}`;
  const upsert = `INSERT INTO ${table} (namespace, id_hash, record, expires_at) VALUES (?, ?, ?, ${now} + ?)
    ON CONFLICT (namespace, id_hash) DO UPDATE SET record = excluded.record, expires_at = excluded.expires_at`;

  return {
    async get(namespace, key) {
      const [row] = await rows(`SELECT record FROM ${table} WHERE ${entry}`, [namespace, key]);
      return row && recordOf(row);
    },
    async set(namespace, key, record, ttl) {
      await change(upsert, [namespace, key, record, ttl ?? null]);
    },
    delete: async (namespace, key) =>
      (await change(`DELETE FROM ${table} WHERE ${entry}`, [namespace, key])) > 0,
    async swap(namespace, key, expected, next, ttl, { isFinal } = {}) {
      const isUndoable = isFinal && isInTransaction();
      if (isUndoable && (await isUndoable)) throw inTransaction();
      const newTtl = typeof ttl === 'number' ? ttl : null;
      if (!expected)
        return (await change(`${upsert} WHERE NOT ${live}`, [namespace, key, next!, newTtl])) > 0;
      const [action, values]: [string, SqlValue[]] = !next
        ? [`DELETE FROM ${table}`, []]
        : ttl === 'keep'
          ? [`UPDATE ${table} SET record = ?`, [next]]
          : [`UPDATE ${table} SET record = ?, expires_at = ${now} + ?`, [next, newTtl]];
      return (
        (await change(`${action} WHERE ${entry} AND record = ?`, [...values, namespace, key, expected])) > 0
      );
    },
    async *scan(namespace) {
      // With a plain limit and stale statistics, PostgreSQL sorts all that is left for each page. With one that it
      // cannot foresee, it follows the index.
      const sql = `SELECT id_hash, record FROM ${table} WHERE namespace = ? AND id_hash > ? AND ${live}
        ORDER BY id_hash LIMIT (SELECT ${PAGE_LENGTH})`;
      for (let after = ''; ;) {
        const page = (await rows(sql, [namespace, after])).map((row) => ({
          key: String(row.id_hash),
          record: recordOf(row),
        }));
        if (page.length === 0) return;
        after = page.at(-1)!.key;
        yield page;
      }
    },
    async purge() {
      // The outer test spares a row that was written again since the inner one chose it.
      const sql = `DELETE FROM ${table} WHERE expires_at <= ${now} AND (namespace, id_hash) IN
        (SELECT namespace, id_hash FROM ${table} WHERE expires_at <= ${now} LIMIT ${PURGE_BATCH})`;
      for (let purged = 0; ; await sleep(0)) {
        const batch = await change(sql, []);
        purged += batch;
        if (batch < PURGE_BATCH) return purged;
      }
    },
    async namespaces() {
      const found = await rows(`SELECT DISTINCT namespace FROM ${table} WHERE ${live}`, []).catch(
        (cause: unknown) => {
          throw storageError('The store', cause);
        },
      );
      return found.map((row) => String(row.namespace));
    },
  };
}
