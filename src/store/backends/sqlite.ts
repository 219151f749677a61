import { storageError } from '../../base/errors.js';
import { checkMethods } from '../../base/option-checks.js';
import type { Backend } from '../backend.js';
import { type SqlOptions, type SqlValue, noSuchTable, resolveSqlOptions, sqlBackend } from './sql.js';

/** An open database of better-sqlite3, libsql or node:sqlite. */
export interface SqliteDatabase {
  exec(sql: string): unknown;
  prepare(sql: string): unknown;
}

interface Statement {
  all(...values: SqlValue[]): Record<string, unknown>[];
  run(...values: SqlValue[]): { changes: number | bigint };
}

/** Keeps records in a SQLite table. Several processes may share the file. */
export function sqliteBackend(db: SqliteDatabase, options: SqlOptions = {}): Backend {
  checkMethods(
    db,
    ['exec', 'prepare'],
    'sqliteBackend needs a database of better-sqlite3, libsql or node:sqlite.',
  );
  const { table, create } = resolveSqlOptions(options, 'sqliteBackend');
  const statements = new Map<string, Statement>();

  function using<T>(sql: string, use: (statement: Statement) => T): T {
    const statement = statements.get(sql) ?? (db.prepare(sql) as Statement);
    // A statement that failed may be left half run, so it is not used again.
    statements.delete(sql);
    const result = use(statement);
    statements.set(sql, statement);
    return result;
  }

  try {
    // libsql and node:sqlite fail at once on a lock unless they are told to wait.
    if (!Number(using('PRAGMA busy_timeout', (pragma) => pragma.all())[0]?.timeout))
      db.exec('PRAGMA busy_timeout = 5000');
    if (create)
      db.exec(`CREATE TABLE IF NOT EXISTS "${table}" (
      namespace TEXT NOT NULL, id_hash TEXT NOT NULL, record BLOB NOT NULL, expires_at INTEGER,
      PRIMARY KEY (namespace, id_hash));
      CREATE INDEX IF NOT EXISTS "${table}_expiry" ON "${table}" (expires_at) WHERE expires_at IS NOT NULL`);
    else if (using(`PRAGMA table_info("${table}")`, (pragma) => pragma.all()).length === 0)
      throw noSuchTable(table);
  } catch (cause) {
    throw storageError('Setting up the SQLite table', cause);
  }
  return sqlBackend(table, {
    now: "CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)",
    rows: async (sql, values) => using(sql, (statement) => statement.all(...values)),
    change: async (sql, values) => using(sql, (statement) => Number(statement.run(...values).changes)),
  });
}
