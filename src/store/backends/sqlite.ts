import { storageError, usageError } from '../../base/errors.js';
import { checkMethods } from '../../base/option-checks.js';
import { type Backend, withSwapMany } from '../backend.js';
import { type SqlOptions, type SqlValue, isLive, noSuchTable, resolveSqlOptions, sqlBackend } from './sql.js';

/** An open database of better-sqlite3, libsql or node:sqlite. */
export interface SqliteDatabase {
  exec(sql: string): unknown;
  prepare(sql: string): unknown;
}

interface Statement {
  all(...values: SqlValue[]): Record<string, unknown>[];
  run(...values: SqlValue[]): { changes: number | bigint };
}

const NOW = "CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)";
const BATCH = 100;
const NEEDS_DATABASE =
  'sqliteBackend needs a database of better-sqlite3, libsql or node:sqlite, whose calls answer at once.';

/** Keeps records in a SQLite table. Several processes may share the file. */
export function sqliteBackend(db: SqliteDatabase, options: SqlOptions = {}): Backend {
  checkMethods(db, ['exec', 'prepare'], NEEDS_DATABASE);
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
    const settings = using('PRAGMA busy_timeout', (pragma) => pragma.all?.());
    // sqlite3 and libsql/promise have the same methods, and answer later.
    if (!Array.isArray(settings)) throw usageError(NEEDS_DATABASE);
    // libsql and node:sqlite fail at once on a lock unless they are told to wait.
    if (!Number(settings[0]?.timeout)) db.exec('PRAGMA busy_timeout = 5000');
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

  const backend = sqlBackend(table, {
    now: NOW,
    isInTransaction: () => isInTransaction(db),
    rows: async (sql, values) => using(sql, (statement) => statement.all(...values)),
    change: async (sql, values) => using(sql, (statement) => Number(statement.run(...values).changes)),
  });

  // One statement is one commit, and leaves no transaction open on the application's connection if it fails.
  const swapBatch = `WITH swaps (id, expected, next) AS (VALUES ${Array(BATCH).fill('(?, ?, ?)').join(', ')})
    UPDATE "${table}" SET record = swaps.next FROM swaps
    WHERE namespace = ? AND id_hash IN (SELECT id FROM swaps) AND id_hash = swaps.id
      AND record = swaps.expected AND ${isLive(table, NOW)}
    RETURNING id_hash`;

  return withSwapMany(backend, async (namespace, swaps) => {
    const swapped: string[] = [];
    for (let start = 0; start < swaps.length; start += BATCH) {
      const values = swaps
        .slice(start, start + BATCH)
        .flatMap(({ key, expected, next }) => [key, expected, next]);
      const padding = Array<null>(3 * BATCH - values.length).fill(null);
      const rows = using(swapBatch, (statement) => statement.all(...values, ...padding, namespace));
      swapped.push(...rows.map((row) => String(row.id_hash)));
    }
    return swapped;
  });
}

function isInTransaction(db: SqliteDatabase): boolean {
  const told: unknown = Reflect.get(db, 'inTransaction') ?? Reflect.get(db, 'isTransaction');
  if (typeof told === 'boolean') return told;
  // Before Node 22.16, node:sqlite has neither. Transactions do not nest.
  try {
    db.exec('BEGIN');
  } catch {
    return true;
  }
  db.exec('COMMIT');
  return false;
}
