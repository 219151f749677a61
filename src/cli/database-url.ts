// From a URL to a connection of SQLite, PostgreSQL or MySQL.
import { existsSync } from 'node:fs';
import { SealpackError, storageError, usageError } from '../base/errors.js';
import { type Peer, loadPeer } from './peers.js';

export const CONNECT_TIMEOUT_MS = 10_000;

export interface Database {
  kind: 'sqlite' | 'postgres' | 'mysql';
  /** A SQLite database, or a pool of pg or of mysql2/promise. */
  db: Peer;
  close(): unknown;
}

/** The URL in an argument, or else in SEALPACK_STORE_URL. */
export function urlFrom(argument: string | undefined): string {
  if (argument !== undefined && /:\/\/[^/]*:[^/]*@|[?&]\w*password=/i.test(argument)) {
    throw usageError(
      'Other users can see arguments. Put a URL with a password in the variable SEALPACK_STORE_URL.',
    );
  }
  return argument ?? process.env.SEALPACK_STORE_URL ?? '';
}

export function isMysqlUrl(url: string): boolean {
  return /^(?:mysql|mariadb):\/\//.test(url);
}

/** Undefined if the URL is of another kind. */
export function openDatabase(url: string): Database | undefined {
  try {
    if (url.startsWith('sqlite:')) return openSqlite(url.replace(/^sqlite:(?:\/\/)?/, ''));
    if (isMysqlUrl(url)) return openMysql(url);
    return /^postgres(?:ql)?:\/\//.test(url) ? openPostgres(url) : undefined;
  } catch (cause) {
    throw storageError('Opening the database', cause);
  }
}

export async function withDatabase<T>(
  argument: string | undefined,
  use: (db: Peer) => Promise<T>,
): Promise<T> {
  const database = openDatabase(urlFrom(argument));
  if (!database)
    throw usageError(
      'Give a URL that starts with sqlite:, postgres:// or mysql://, or set SEALPACK_STORE_URL.',
    );
  try {
    return await use(database.db);
  } finally {
    await database.close();
  }
}

function openSqlite(path: string): Database {
  // Opening would make an empty database, and its "no key in use" is an answer that an operator acts on.
  if (!existsSync(path))
    throw new SealpackError('ERR_STORAGE', 'There is no such database file. Check the URL.');
  const { exports } = loadPeer('better-sqlite3', 'libsql', 'node:sqlite');
  const db = new (exports.DatabaseSync ?? exports)(path);
  db.prepare('PRAGMA busy_timeout = 5000').all();
  return { kind: 'sqlite', db, close: () => db.close() };
}

function openPostgres(connectionString: string): Database {
  const pool = new (loadPeer('pg').exports.Pool)({
    connectionString,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    // A statement may rightly take long. This notices a server that has vanished meanwhile.
    keepAlive: true,
    keepAliveInitialDelayMillis: CONNECT_TIMEOUT_MS,
  });
  // An idle connection that breaks is replaced. A query that fails reports its own error.
  pool.on('error', () => {});
  return { kind: 'postgres', db: pool, close: () => pool.end() };
}

function openMysql(uri: string): Database {
  const pool = loadPeer('mysql2').exports.createPool({ uri, connectTimeout: CONNECT_TIMEOUT_MS }).promise();
  return { kind: 'mysql', db: pool, close: () => pool.end() };
}
