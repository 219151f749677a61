import { join } from 'node:path';
import Libsql from 'libsql';
import { scratchFolder } from '../support/setup.js';

export function openSqlite(Database = Libsql) {
  const path = join(scratchFolder(), 'app.db');
  const db = new Database(path);
  db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF; PRAGMA busy_timeout = 30000');
  const query = (sql) => (/^(?:SELECT|EXPLAIN)/.test(sql) ? db.prepare(sql).all() : db.exec(sql));
  const plan = (sql) =>
    query(`EXPLAIN QUERY PLAN ${sql}`)
      .map(({ detail }) => detail)
      .join('\n');
  return { db, url: `sqlite:${path}`, query, plan };
}
