// Every SQLite driver, at the oldest and the newest version that sealpack supports. This file runs under
// Node 20 and, through node22.sh, Node 22, since a native addon loads in only one. The newest libsql is in `npm test`.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { SealedStore, sqliteBackend } from '../../src/store/index.js';
import { migrationSuite } from '../columns/migration-suite.js';
import { busySuite, openSqlite } from '../columns/sqlite-database.js';
import { sqliteSuite } from '../store/sqlite-suite.js';
import { keys, rejects, rotatedKeys, scratchFolder, serializerFor } from '../support/setup.js';

const require = createRequire(import.meta.url);
const drivers = process.version.startsWith('v20.')
  ? ['better-sqlite3-oldest', 'better-sqlite3', 'libsql-0.4', 'libsql-oldest']
  : ['better-sqlite3-newest', 'node:sqlite'];

describe.each(drivers)('%s', (driver) => {
  const Database = require(driver).DatabaseSync ?? require(driver);
  sqliteSuite(Database);
  // The drivers of Node 20 are migrated in columns.test.ts and in `npm test`.
  if (driver === 'node:sqlite') {
    migrationSuite(() => openSqlite(Database));
    busySuite(Database);
  }

  test('a rotation that cannot commit is an error, and leaves no transaction open', async () => {
    const file = join(scratchFolder(), 'store.db');
    const [db, other] = [new Database(file), new Database(file)];
    const storeOn = (on, held) =>
      new SealedStore({
        serializer: serializerFor([], { keys: held }),
        backend: sqliteBackend(on),
        namespace: 'n',
      });
    const [store, rotating, watching] = [storeOn(db, keys), storeOn(db, rotatedKeys), storeOn(other, keys)];
    for (const id of ['a', 'b']) await store.set(id, id);
    db.exec('PRAGMA busy_timeout = 1');
    other.exec('BEGIN');
    await watching.keyUsage();
    await rejects(rotating.rotate(), 'ERR_STORAGE');
    other.exec('COMMIT');
    await store.set('c', 'c');
    expect(await watching.keyUsage()).toEqual({ k1: 3 });
    await rotating.rotate();
    expect(await watching.keyUsage()).toEqual({ k2: 3 });
  });
});
