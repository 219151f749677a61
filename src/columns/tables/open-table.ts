import { usageError } from '../../base/errors.js';
import type { PostgresPool } from '../../store/backends/postgres.js';
import type { SqliteDatabase } from '../../store/backends/sqlite.js';
import { type ColumnLocation, type Table, placeOf } from '../table.js';
import { postgresTable } from './postgres.js';
import { sqliteTable } from './sqlite.js';

/** Checks the location against the database's catalog. */
export async function openTable(location: ColumnLocation): Promise<Table> {
  const place = placeOf(location);
  const db = Object(location.db) as Partial<PostgresPool & SqliteDatabase>;
  if (typeof db.prepare === 'function' && typeof db.exec === 'function') {
    return sqliteTable(db as SqliteDatabase, place);
  }
  // An ORM's connection may have a `query` too, which answers in another form.
  if (typeof db.query === 'function' && !('createQueryBuilder' in db)) {
    return postgresTable(db as PostgresPool, place);
  }
  throw usageError(
    'db must be a Pool or Client of pg, or a database of better-sqlite3, libsql or node:sqlite.',
  );
}
