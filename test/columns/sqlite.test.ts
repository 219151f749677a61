import Libsql from 'libsql';
import { expect, test } from 'vitest';
import { rejects } from '../support/setup.js';
import { columnNamed, emailColumn, rotated } from './fixtures.js';
import { databaseSuite, interrupted, migrationSuite, usersIn } from './migration-suite.js';
import { busySuite, openSqlite } from './sqlite-database.js';

migrationSuite(openSqlite);
databaseSuite(openSqlite);
busySuite(Libsql);

test('numbers and blobs keep their types, in a table whose key is its rowid', async () => {
  const { db, query } = openSqlite();
  query("CREATE TABLE t (v); INSERT INTO t VALUES (7), (1.5), (x'00ff'), (9007199254740993), ('7')");
  const column = columnNamed('t.v');
  await column.migrate({ db, table: 't', column: 'v', primaryKey: 'rowid' });
  const values = query('SELECT v FROM t').map(({ v }) => column.openSync(v));
  expect(values).toEqual([7, 1.5, Buffer.from([0, 255]), 9007199254740993n, '7']);
});

test('a write that differs only in case is kept under NOCASE', async () => {
  const { at, set, values } = await usersIn(openSqlite, ['a'], 'email text COLLATE NOCASE');
  await interrupted(() => set(1, 'A')).migrate(at);
  expect(await values()).toEqual(['A']);
});

test('a value is not decrypted into a column that would turn it into a number', async () => {
  const { at, values } = await usersIn(openSqlite, [emailColumn().sealSync('007')], 'email string');
  await rejects(emailColumn({ readPlaintext: true, writePlaintext: true }).migrate(at), 'ERR_STORAGE');
  expect(await values()).toEqual(['007']);
});

test('keys that only their index tells apart are all counted', async () => {
  const { db, query } = openSqlite();
  query(`CREATE TABLE t (id text COLLATE NOCASE, v text, UNIQUE (id COLLATE BINARY));
    INSERT INTO t VALUES ('a', '1'), ('A', '1'), ('b', '1')`);
  const at = { db, table: 't', column: 'v', primaryKey: 'id', batchSize: 1 };
  expect(await columnNamed('t.v').keyUsage(at)).toEqual({ '(plaintext)': 3 });
  expect(await columnNamed('t.v').migrate(at)).toMatchObject({ sealed: 3 });
});

test('each page and each write of a key of two columns goes through its index', async () => {
  const { db, query } = openSqlite();
  query("CREATE TABLE t (a text, b int, v text, PRIMARY KEY (a, b)); INSERT INTO t VALUES ('a', 1, 'v')");
  const statements = [];
  const watched = { exec: (sql) => db.exec(sql), prepare: (sql) => (statements.push(sql), db.prepare(sql)) };
  await columnNamed('t.v').migrate({ db: watched, table: 't', column: 'v', primaryKey: ['a', 'b'] });
  const plans = statements
    .filter((sql) => sql.includes('= (?') || sql.includes('> (?'))
    .map((sql) => db.prepare(`EXPLAIN QUERY PLAN ${sql}`).all([...sql.matchAll(/\?/g)].map(() => 1)))
    .map((steps) => steps.map(({ detail }) => detail).join());
  expect(plans).toEqual([
    expect.stringMatching(/\(\(a,b\)>\(\?,\?\)\)$/),
    expect.stringMatching(/\(a=\? AND b=\?\)$/),
    expect.stringMatching(/\(a=\? AND b=\?\)$/),
    expect.stringMatching(/\(a=\? AND b=\?\)$/),
  ]);
});

test('text with a NUL or a byte order mark stays whole, and malformed text is left as it is', async () => {
  const { at, query } = await usersIn(openSqlite, []);
  query(`INSERT INTO users (id, email) VALUES
    (1, CAST(x'610062' AS text)), (2, CAST(x'efbbbf61' AS text)), (3, CAST(x'61ff' AS text))`);
  expect(await emailColumn().migrate({ ...at, onError() {} })).toMatchObject({ sealed: 2, failed: 1 });
  const cells = query('SELECT email FROM users WHERE id < 3').map(({ email }) =>
    emailColumn().openSync(email),
  );
  expect(cells).toEqual(['a\0b', '\ufeffa']);
  expect(query('SELECT hex(email) AS bytes FROM users WHERE id = 3')).toEqual([{ bytes: '61FF' }]);
});

test.each(['UTF-8', 'UTF-16le', 'UTF-16be'])(
  'keys of every storage class are each visited once, in %s',
  async (encoding) => {
    const db = new Libsql(':memory:');
    db.exec(`PRAGMA encoding = '${encoding}'; CREATE TABLE t (id PRIMARY KEY, v text DEFAULT 'é😀');
    INSERT INTO t (id) VALUES (1), (0.1 + 0.2), (0.3), (9e999), ('1'), (''), ('é'), ('a' || char(0) || 'b'), ('a'), (x''), (x'00')`);
    const [column, at] = [
      columnNamed('t.v'),
      { db, table: 't', column: 'v', primaryKey: 'id', batchSize: 1 },
    ];
    expect(await column.migrate(at)).toEqual({ scanned: 11, sealed: 11, rotated: 0, failed: 0 });
    expect(
      db
        .prepare('SELECT v FROM t')
        .all()
        .map(({ v }) => column.openSync(v)),
    ).toEqual(Array(11).fill('é😀'));
  },
);

test('a key that is malformed text is an error, and no short count', async () => {
  const { db, query } = openSqlite();
  query(
    "CREATE TABLE t (id text PRIMARY KEY, v text); INSERT INTO t VALUES (CAST(x'80' AS text), 'a'), ('é', 'b')",
  );
  const at = { db, table: 't', column: 'v', primaryKey: 'id', batchSize: 1 };
  await rejects(columnNamed('t.v').keyUsage(at), 'ERR_STORAGE');
});

test('a trigger that stops the update makes a failed row, and no endless loop', async () => {
  const { at, query } = await usersIn(openSqlite, ['a']);
  query('CREATE TRIGGER frozen BEFORE UPDATE ON users BEGIN SELECT RAISE(IGNORE); END');
  expect(await emailColumn({ serializer: rotated }).migrate({ ...at, onError() {} })).toMatchObject({
    sealed: 0,
    failed: 1,
  });
});

test.each(['lower(email)', 'NULL'])('a trigger that sets the cell to %s loses nothing', async (value) => {
  const { at, query, cells } = await usersIn(openSqlite, ['a', 'b']);
  query(`CREATE TRIGGER tidy AFTER UPDATE ON users WHEN new.id = 2
    BEGIN UPDATE users SET email = ${value} WHERE id = new.id; END`);
  await expect(emailColumn().migrate(at)).rejects.toThrow(/has a trigger that changes "email"/);
  expect(await cells()).toEqual(['a', 'b']);
});

test.each([
  ['whose query answers with an array', { query: async () => [] }],
  ['of the mysql package', { query: () => expect.unreachable(), escapeId() {} }],
  ['of Drizzle', { query: {}, execute() {} }],
  ['of sqlite3', { exec() {}, prepare: () => ({ all() {} }) }],
  ['that is a URL', 'postgres://localhost'],
])('a client %s is a usage error', (_name, db) =>
  rejects(emailColumn().keyUsage({ db, table: 't', column: 'v', primaryKey: 'id' }), 'ERR_USAGE'),
);
