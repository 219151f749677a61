import { storageError, usageError } from '../../base/errors.js';
import { type PostgresPool, isForeignClient } from '../../store/backends/postgres.js';
import type { SqliteDatabase } from '../../store/backends/sqlite-connection.js';
import { type ColumnLocation, type PostgresJsClient, type Table, placeOf } from '../table.js';
import { mysqlTable } from './mysql.js';
import { pgClient, postgresJsClient } from './postgres-clients.js';
import { postgresTable } from './postgres.js';
import { sqliteTable } from './sqlite.js';

function has(object: unknown, ...methods: string[]): boolean {
  return methods.every((method) => typeof Object(object)[method] === 'function');
}

/** pg is often wrapped, so it is known by its answer to a statement that every database takes. */
async function answersLikePg(db: PostgresPool): Promise<boolean> {
  try {
    return Array.isArray((await db.query('SELECT 1', []))?.rows);
  } catch (cause) {
    throw storageError('Reading the table', cause);
  }
}

/** Finds the driver, and checks the location against the database's catalog. */
export async function openTable(location: ColumnLocation): Promise<Table> {
  const place = placeOf(location);
  const db = Object(location.db);
  if (has(db, 'prepare', 'exec')) return sqliteTable(db as SqliteDatabase, place);
  if (typeof db === 'function' && has(db, 'unsafe', 'typed')) {
    return postgresTable(postgresJsClient(db as PostgresJsClient), place);
  }
  // The promise API of mysql2 wraps an object of its callback API.
  const mysql2 = [db, db.pool, db.connection].find((candidate) => has(candidate, 'promise', 'execute'));
  if (mysql2 && has(db, 'execute')) return mysqlTable(mysql2, place);
  if (has(db, 'query') && !isForeignClient(db) && (await answersLikePg(db))) {
    return postgresTable(pgClient(db as PostgresPool), place);
  }
  throw usageError(
    'db must be a Pool or Client of pg, a client of postgres.js, a pool or connection of mysql2, or a database of ' +
      "better-sqlite3, libsql or node:sqlite. With an ORM, pass its driver's client.",
  );
}
