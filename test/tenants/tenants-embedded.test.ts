import { join } from 'node:path';
import Database from 'libsql';
import { describe } from 'vitest';
import { memoryBackend, sqliteBackend } from '../../src/store/index.js';
import { scratchFolder } from '../support/setup.js';
import { tenantRaces, tenantSuite, tenantTransactions } from './tenant-suite.js';

describe('memory', () => tenantSuite(memoryBackend, 40));

describe('SQLite', () => {
  tenantSuite(() => sqliteBackend(new Database(':memory:')), 10);
  // The second stands for a driver that does not tell of its transactions.
  for (const wrap of [
    (db) => db,
    (db) => ({ exec: (sql) => db.exec(sql), prepare: (sql) => db.prepare(sql) }),
  ]) {
    tenantTransactions(() => {
      const db = new Database(':memory:');
      return { backend: sqliteBackend(wrap(db)), run: (sql) => db.exec(sql) };
    });
  }
  tenantRaces(() => {
    const path = join(scratchFolder(), 'keys.db');
    const db = new Database(path);
    db.exec('PRAGMA journal_mode = WAL');
    db.close();
    return `sqlite:${path}`;
  });
});
