// Runs statements on a SQLite connection that belongs to the application, and leaves it as it was after any failure.
//
// libsql cannot reset a prepared statement that failed with SQLITE_BUSY. It stays active, and from then on the
// connection commits nothing and releases no lock. `exec` has no such fault. So `exec` takes every lock, and a
// prepared statement runs only when it cannot be busy.
import { usageError } from '../../base/errors.js';
import { checkMethods } from '../../base/option-checks.js';

/** An open database of better-sqlite3, libsql or node:sqlite. */
export interface SqliteDatabase {
  exec(sql: string): unknown;
  prepare(sql: string): unknown;
}

type Rows = Record<string, unknown>[];

/** The statements of one `write`. */
export interface SqliteTransaction {
  /** For any statement that returns rows, including one with RETURNING. */
  rows(sql: string, values?: readonly unknown[]): Rows;
  /** Returns the number of changed rows. */
  change(sql: string, values?: readonly unknown[]): number;
}

/** Every method is synchronous, and throws the driver's own errors. */
export interface SqliteConnection {
  read(sql: string, values?: readonly unknown[]): Rows;
  /**
   * Makes all of the changes of `work`, or none. When it returns they are committed, unless the application has a
   * transaction open, which they then become part of.
   */
  write<T>(work: (transaction: SqliteTransaction) => T): T;
  isInTransaction(): boolean;
}

export interface SqliteConnectionOptions {
  /** Who was given the database, for the error if it is of the wrong kind. */
  owner: string;
  /** The attached database that `read` reads, as a quoted identifier. */
  schema?: string | undefined;
  /** Whether integers are read as bigints. */
  bigInts?: boolean;
}

interface Statement {
  all(...values: unknown[]): Rows;
  run(...values: unknown[]): { changes: number | bigint };
  safeIntegers?(on: boolean): unknown;
  setReadBigInts?(on: boolean): unknown;
}

export function sqliteConnection(
  db: SqliteDatabase,
  { owner, schema = 'main', bigInts = false }: SqliteConnectionOptions,
): SqliteConnection {
  const needsDatabase = `${owner} needs a database of better-sqlite3, libsql or node:sqlite, whose calls answer at once.`;
  checkMethods(db, ['exec', 'prepare'], needsDatabase);
  const pragma = db.prepare('PRAGMA busy_timeout') as Statement;
  const settings = pragma.all?.();
  // sqlite3 and libsql/promise have the same methods, and answer later.
  if (!Array.isArray(settings)) throw usageError(needsDatabase);
  // libsql and node:sqlite fail at once on a lock unless they are told to wait.
  if (!Number(settings[0]?.timeout)) (db.prepare('PRAGMA busy_timeout = 5000') as Statement).all();
  // These are better-sqlite3, which refuses `exec` while the application iterates over a query, and node:sqlite.
  const resetsStatements = 'busy' in pragma || 'setReadBigInts' in pragma;
  const statements = new Map<string, Statement>();

  function prepared(sql: string): Statement {
    let statement = statements.get(sql);
    if (statement) return statement;
    statement = db.prepare(sql) as Statement;
    if (bigInts) (statement.safeIntegers ?? statement.setReadBigInts)?.call(statement, true);
    statements.set(sql, statement);
    return statement;
  }

  const transaction: SqliteTransaction = {
    rows: (sql, values = []) => prepared(sql).all(...values),
    change: (sql, values = []) => Number(prepared(sql).run(...values).changes),
  };

  /** Runs `work` and then `end`, or `undo` if either fails. */
  function finish<T>(work: () => T, end: string, undo: string): T {
    try {
      const result = work();
      db.exec(end);
      return result;
    } catch (error) {
      // After some errors, SQLite has already rolled back.
      succeeds(undo);
      throw error;
    }
  }

  function succeeds(sql: string): boolean {
    try {
      db.exec(sql);
      return true;
    } catch {
      return false;
    }
  }

  /** Takes the write lock, and returns whether that began a transaction. */
  function begin(): boolean {
    try {
      // The savepoint fails if the application has left a write active. Then nothing could be committed, and our
      // rollback would undo the application's changes.
      db.exec('SAVEPOINT sealpack; RELEASE sealpack; BEGIN IMMEDIATE');
      return true;
    } catch (error) {
      // SQLite takes the lock before it finds the application's transaction, and keeps it.
      if (String(Object(error).message).includes('within a transaction')) return false;
      throw error;
    }
  }

  return {
    read(sql, values) {
      if (resetsStatements || !succeeds('SAVEPOINT sealpack')) return transaction.rows(sql, values);
      const lockAndRead = (): Rows => {
        db.exec(`SELECT 1 FROM ${schema}.sqlite_master LIMIT 0`);
        return transaction.rows(sql, values);
      };
      return finish(lockAndRead, 'RELEASE sealpack', 'RELEASE sealpack');
    },
    write(work) {
      if (begin()) return finish(() => work(transaction), 'COMMIT', 'ROLLBACK');
      db.exec('SAVEPOINT sealpack');
      return finish(() => work(transaction), 'RELEASE sealpack', 'ROLLBACK TO sealpack; RELEASE sealpack');
    },
    isInTransaction() {
      const told: unknown = Reflect.get(db, 'inTransaction') ?? Reflect.get(db, 'isTransaction');
      // Before Node 22.16, node:sqlite has neither.
      if (typeof told === 'boolean') return told;
      return !begin() || finish(() => false, 'COMMIT', 'ROLLBACK');
    },
  };
}
