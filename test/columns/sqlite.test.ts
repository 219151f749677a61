import { expect, test } from 'vitest';
import { columnNamed, emailColumn, rotated } from './fixtures.js';
import { interrupted, migrationSuite, usersIn } from './migration-suite.js';
import { openSqlite } from './sqlite-database.js';

migrationSuite(openSqlite);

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
    .filter((sql) => sql.includes('?'))
    .map((sql) => db.prepare(`EXPLAIN QUERY PLAN ${sql}`).all([...sql.matchAll(/\?/g)].map(() => 1)))
    .map((steps) => steps.map(({ detail }) => detail).join());
  expect(plans).toEqual([
    expect.stringMatching(/\(\(a,b\)>\(\?,\?\)\)$/),
    expect.stringMatching(/\(a=\? AND b=\?\)$/),
    expect.stringMatching(/\(a=\? AND b=\?\)$/),
  ]);
});

test('text with a NUL is not cut short', async () => {
  const { at, query, cells } = await usersIn(openSqlite, ['']);
  query("UPDATE users SET email = CAST(x'610062' AS text)");
  const { sealed } = await emailColumn().migrate({ ...at, onError() {} });
  if (sealed) expect(emailColumn().openSync((await cells())[0])).toBe('a\0b');
  else expect(query('SELECT hex(email) AS bytes FROM users')).toEqual([{ bytes: '610062' }]);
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
