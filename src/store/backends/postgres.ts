import { checkMethods } from '../../base/option-checks.js';
import type { Backend } from '../backend.js';
import { type SqlOptions, type SqlValue, noSuchTable, resolveSqlOptions, sqlBackend } from './sql.js';

/** A `Pool` or `Client` of pg. */
export interface PostgresPool {
  query(
    sql: string,
    values?: SqlValue[],
  ): Promise<{ rows: Record<string, unknown>[]; rowCount: number | null }>;
}

export async function hasTable(pool: PostgresPool, table: string): Promise<boolean> {
  const { rows } = await pool.query('SELECT to_regclass($1) AS found', [`"${table}"`]);
  return Boolean(rows[0]?.found);
}

/** Keeps records in a PostgreSQL table. */
export function postgresBackend(pool: PostgresPool, options: SqlOptions = {}): Backend {
  checkMethods(pool, ['query'], 'postgresBackend needs a Pool of pg.');
  const { table, create } = resolveSqlOptions(options, 'postgresBackend');
  let ready: Promise<void> | undefined;

  async function createTable(): Promise<void> {
    // Looking first means that a role without the right to create tables can use an existing one.
    if (await hasTable(pool, table)) return;
    if (!create) throw noSuchTable(table);
    // IF NOT EXISTS alone fails when two processes start together. The lock lasts for these statements.
    await pool.query(`SELECT pg_advisory_xact_lock(hashtext('sealpack'));
      CREATE TABLE IF NOT EXISTS "${table}" (
        namespace text NOT NULL, id_hash text COLLATE "C" NOT NULL, record bytea NOT NULL, expires_at bigint,
        PRIMARY KEY (namespace, id_hash));
      CREATE INDEX IF NOT EXISTS "${table}_expiry" ON "${table}" (expires_at) WHERE expires_at IS NOT NULL`);
  }

  async function query(sql: string, values: SqlValue[]): ReturnType<PostgresPool['query']> {
    await (ready ??= createTable().catch((error: unknown) => {
      ready = undefined;
      throw error;
    }));
    let position = 0;
    return pool.query(
      sql.replaceAll('?', () => `$${++position}`),
      values,
    );
  }

  return sqlBackend(table, {
    now: '(extract(epoch FROM statement_timestamp()) * 1000)::bigint',
    rows: async (sql, values) => (await query(sql, values)).rows,
    change: async (sql, values) => (await query(sql, values)).rowCount ?? 0,
  });
}
