import { join } from 'node:path';
import Libsql from 'libsql';
import { expect, test } from 'vitest';
import { eachFailure } from '../store/sqlite-suite.js';
import { scratchFolder } from '../support/setup.js';
import { emailColumn } from './fixtures.js';

export function openSqlite(Database = Libsql) {
  const path = join(scratchFolder(), 'app.db');
  const db = new Database(path);
  db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF; PRAGMA busy_timeout = 30000');
  const query = (sql, values = []) =>
    /^(?:SELECT|EXPLAIN)/.test(sql) ? db.prepare(sql).all(...values) : db.exec(sql);
  const plan = (sql, values) =>
    query(`EXPLAIN QUERY PLAN ${sql}`, values)
      .map(({ detail }) => detail)
      .join('\n');
  return { kind: 'sqlite', db, url: `sqlite:${path}`, query, plan };
}

export function busySuite(Database) {
  test('with a busy error at any statement, migrate leaves the connection as it was, and counts only what it committed', () => {
    const email = emailColumn({ readPlaintext: true });
    let reported;
    return eachFailure(
      Database,
      (db) => {
        db.exec(`CREATE TABLE IF NOT EXISTS users (id INTEGER PRIMARY KEY, email text);
          DELETE FROM users; INSERT INTO users VALUES (1, 'a'), (2, 'b')`);
        reported = 0;
        const onProgress = ({ sealed }) => (reported = sealed);
        return () =>
          email.migrate({ db, table: 'users', column: 'email', primaryKey: 'id', batchSize: 1, onProgress });
      },
      (other, { value, error }, where) => {
        const stored = other
          .prepare('SELECT email FROM users')
          .all()
          .map((row) => row.email);
        expect(
          stored.map((cell) => email.openSync(cell)),
          where,
        ).toEqual(['a', 'b']);
        expect(
          stored.filter((cell) => cell.length > 1),
          where,
        ).toHaveLength(reported);
        expect(error?.code ?? value.sealed, where).toBe(error ? 'ERR_STORAGE' : 2);
      },
    );
  });
}
