import { storageError } from '../../base/errors.js';
import { type Backend, withShortcuts } from '../backend.js';
import { type SqlOptions, isLive, noSuchTable, resolveSqlOptions, sqlBackend } from './sql.js';
import { type SqliteConnection, type SqliteDatabase, sqliteConnection } from './sqlite-connection.js';

export type { SqliteDatabase };

const NOW = "CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)";

/** Keeps records in a SQLite table. Several processes may share the file. */
export function sqliteBackend(db: SqliteDatabase, options: SqlOptions = {}): Backend {
  const { table, create } = resolveSqlOptions(options, 'sqliteBackend');
  const { read, write, isInTransaction } = connectToTable(db, table, create);

  const backend = sqlBackend(table, {
    now: NOW,
    isInTransaction,
    rows: async (sql, values) => read(sql, values),
    change: async (sql, values) => write(({ change }) => change(sql, values)),
  });

  const swapOne = `UPDATE "${table}" SET record = ?
    WHERE namespace = ? AND id_hash = ? AND record = ? AND ${isLive(table, NOW)}`;

  return withShortcuts(backend, {
    source: { client: db, name: table },
    async swapMany(namespace, swaps) {
      const made = write(({ change }) =>
        swaps.filter(({ key, expected, next }) => change(swapOne, [next, namespace, key, expected]) > 0),
      );
      return made.map(({ key }) => key);
    },
  });
}

function connectToTable(db: SqliteDatabase, table: string, create: boolean): SqliteConnection {
  try {
    const connection = sqliteConnection(db, { owner: 'sqliteBackend' });
    // Not a `write`, so that a table that exists needs no write lock.
    if (create)
      db.exec(`CREATE TABLE IF NOT EXISTS "${table}" (
      namespace TEXT NOT NULL, id_hash TEXT NOT NULL, record BLOB NOT NULL, expires_at INTEGER,
      PRIMARY KEY (namespace, id_hash));
      CREATE INDEX IF NOT EXISTS "${table}_expiry" ON "${table}" (expires_at) WHERE expires_at IS NOT NULL`);
    else if (connection.read(`PRAGMA table_info("${table}")`).length === 0) throw noSuchTable(table);
    return connection;
  } catch (cause) {
    throw storageError('Setting up the SQLite table', cause);
  }
}
