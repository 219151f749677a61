import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import callbacks from 'mysql2';
import promises from 'mysql2/promise';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { columnNamed, emailColumn } from '../columns/fixtures.js';
import {
  databaseSuite,
  expectNoPlaintextIn,
  interrupted,
  migrationSuite,
  usersIn,
} from '../columns/migration-suite.js';
import { rejects } from '../support/setup.js';

const email = emailColumn();

async function connected(uri, options) {
  const db = await promises.createConnection({ uri, multipleStatements: true, ...options });
  onTestFinished(() => db.destroy());
  return db;
}

/** A database of its own. `query` has a connection that reads standard SQL. */
async function openMysql(connect = (uri) => promises.createPool(uri)) {
  const schema = `columns_${randomUUID().replaceAll('-', '')}`;
  const admin = await connected(process.env.MYSQL_URL);
  await admin.query(
    `CREATE DATABASE ${schema}; USE ${schema}; SET sql_mode = 'ANSI_QUOTES,NO_BACKSLASH_ESCAPES'`,
  );
  const url = new URL(`/${schema}`, process.env.MYSQL_URL).href;
  const db = await connect(url);
  onTestFinished(() => void db.end());
  const query = async (sql, values) => (await (values ? admin.execute(sql, values) : admin.query(sql)))[0];
  const plan = async (sql, values) =>
    (await query(`EXPLAIN ${sql}`, values)).map(({ type, key }) => `${type} ${key}`).join();
  return { kind: 'mysql', db, url, schema, query, plan };
}
const users = (values, definition) => usersIn(openMysql, values, definition);

async function withSettings(uri, settings) {
  const db = await promises.createConnection(uri);
  await db.query(`SET ${settings}`);
  return db;
}

const ODD_OPTIONS = {
  rowsAsArray: true,
  nestTables: true,
  namedPlaceholders: true,
  charset: 'latin1',
  typeCast: () => 'changed',
};

describe.each([
  ['a pool with promises', undefined],
  [
    'a connection with promises, in another SQL mode',
    (uri) => withSettings(uri, "sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES'"),
  ],
  [
    'a pool with callbacks, and options that change results',
    (uri) => callbacks.createPool({ uri, ...ODD_OPTIONS }),
  ],
  ['a connection with callbacks', (uri) => callbacks.createConnection(uri)],
])('%s', (_name, connect) => migrationSuite(() => openMysql(connect)));

describe('MariaDB', () => {
  databaseSuite(openMysql);

  test("no plaintext is in the server's log", async () => {
    const table = await users([]);
    const [{ folder }] = await table.query('SELECT @@datadir AS folder');
    const file = join(folder, `${table.schema}.log`);
    await table.query(`SET GLOBAL general_log_file = '${file}', GLOBAL general_log = 1`);
    await expectNoPlaintextIn(table, () => readFileSync(file, 'latin1')).finally(() =>
      table.query('SET GLOBAL general_log = 0'),
    );
  });

  test('it waits for a locked row without holding another, and keeps its write', async () => {
    const { url, at, query, values } = await users(['a', 'b', 'c']);
    const application = await connected(url);
    await application.query("BEGIN; UPDATE users SET email = 'B' WHERE id = 2");
    const running = email.migrate({ ...at, batchSize: 10 });
    const waiting = "SELECT 1 FROM information_schema.innodb_trx WHERE trx_state = 'LOCK WAIT'";
    await vi.waitUntil(async () => (await query(waiting)).length > 0, { timeout: 30_000, interval: 200 });
    await application.query('SELECT id FROM users FOR UPDATE NOWAIT; COMMIT');
    expect(await running).toMatchObject({ sealed: 3, failed: 0 });
    expect(await values()).toEqual(['a', 'B', 'c']);
  });

  test('a batch does not wait for a lock on the blind index', async () => {
    const { url, at, query, addUniqueIndex, values } = await users(['a', 'b', 'c']);
    await addUniqueIndex();
    const application = await connected(url);
    await application.query('BEGIN; INSERT INTO users (id, email) VALUES (9, ?)', [email.sealSync('b')]);
    const running = email.migrate({ ...at, where: { writes: 0 }, batchSize: 10 });
    const waiting = "SELECT 1 FROM information_schema.innodb_trx WHERE trx_state = 'LOCK WAIT'";
    await vi.waitUntil(async () => (await query(waiting)).length > 0, { timeout: 30_000, interval: 200 });
    await application.query('SELECT id FROM users WHERE id = 1 FOR UPDATE NOWAIT; ROLLBACK');
    expect(await running).toMatchObject({ sealed: 3, failed: 0 });
    expect(await values()).toEqual(['a', 'b', 'c']);
  });

  test.each(['BEGIN', 'SET autocommit = 0'])(
    "after %s it counts, and does not end the application's transaction",
    async (start) => {
      const { url, at, cells } = await users(['a']);
      const db = await connected(url);
      await db.query(`${start}; INSERT INTO users (id, email) VALUES (2, 'b')`);
      expect(await email.keyUsage({ ...at, db })).toEqual({ '(plaintext)': 2 });
      await rejects(email.migrate({ ...at, db }), 'ERR_USAGE');
      expect(await cells()).toEqual(['a']);
      await db.query('COMMIT');
      expect(await cells()).toEqual(['a', 'b']);
    },
  );

  test.each([
    ['varchar(50) NOT NULL', 'STRICT_ALL_TABLES'],
    ['varchar(50)', ''],
    ['char(250)', ''],
    ['int', ''],
  ])(
    'a column of %s in the mode %j stays whole, and the statement in the error fixes it',
    async (type, mode) => {
      const open = () => openMysql((uri) => withSettings(uri, `sql_mode = '${mode}'`));
      const { at, query, cells, values } = await usersIn(open, ['1'], `email ${type}`);
      const { message } = await email.migrate(at).catch((error) => error);
      expect((await cells()).map(String)).toEqual(['1']);
      await query(/Run (ALTER TABLE .*)\.$/.exec(message)[1]);
      await email.migrate(at);
      expect(await values()).toEqual(['1']);
      expect((await query("SHOW COLUMNS FROM users LIKE 'email'"))[0].Null).toBe(
        type.includes('NOT') ? 'NO' : 'YES',
      );
    },
  );

  test("the statement in the error keeps text that the table's character set lacks", async () => {
    const { db, query } = await openMysql();
    await query(`CREATE TABLE t (id int PRIMARY KEY, v varchar(9) CHARACTER SET utf8mb4) CHARACTER SET latin1;
      INSERT INTO t VALUES (1, '😀')`);
    const { message } = await email
      .migrate({ db, table: 't', column: 'v', primaryKey: 'id' })
      .catch((error) => error);
    await query(/Run (ALTER TABLE .*)\.$/.exec(message)[1]);
    expect(await query('SELECT v FROM t')).toEqual([{ v: '😀' }]);
  });

  test('where takes no text for a column of numbers', async () => {
    const { at } = await users(['a']);
    for (const writes of ['acme', '0a', ''])
      await rejects(email.keyUsage({ ...at, where: { writes } }), 'ERR_STORAGE');
    expect(await email.keyUsage({ ...at, where: { writes: '0' } })).toEqual({ '(plaintext)': 1 });
  });

  test('a key that changes with each write is an error', async () => {
    const definition = "email text, changed datetime DEFAULT '2020-01-01' ON UPDATE now() UNIQUE";
    const { at, cells } = await users(['a'], definition);
    await expect(email.migrate({ ...at, primaryKey: 'changed' })).rejects.toThrow(/key that changes/);
    expect(await cells()).toEqual(['a']);
  });

  /** Runs `action` just after the migration has sent the statement on this connection. */
  function after(statement, db, action) {
    const { query } = db.connection;
    return new Promise((resolve) => {
      db.connection.query = function (options, ...rest) {
        const command = query.call(this, options, ...rest);
        if (options.sql?.includes(statement)) {
          db.connection.query = query;
          resolve(action());
        }
        return command;
      };
    });
  }

  test("the application's write on the same connection is not overwritten", async () => {
    const { url, at, values } = await users(['a']);
    const db = await connected(url);
    const written = after('FOR UPDATE', db, () =>
      db.execute('UPDATE users SET email = ?', [email.sealSync('b')]),
    );
    await Promise.all([email.migrate({ ...at, db }), written]);
    expect(await values()).toEqual(['b']);
  });

  test("the application's write on the same connection is not rolled back with a batch", async () => {
    const { url, at, query } = await users(['a', 'b']);
    await query("ALTER TABLE users ADD CHECK (email NOT LIKE '%nKJzc%')");
    const db = await connected(url);
    const written = after('START TRANSACTION', db, () => db.query('UPDATE users SET writes = 1'));
    expect(await email.migrate({ ...at, db, onError() {} })).toMatchObject({ failed: 2 });
    await written;
    expect(await query('SELECT writes FROM users')).toEqual([{ writes: 1 }, { writes: 1 }]);
  });

  test.each(['end', 'kill'])(
    '%s of the same connection during a batch fails the waiting write, and leaves no lock',
    async (close) => {
      const { url, at, query, cells } = await users(['a']);
      const db = await connected(url);
      const end = () => (close === 'end' ? db.end() : db.connection.stream.destroy(new Error('Reset')));
      const closed = after('FOR UPDATE', db, () =>
        Promise.allSettled([db.query('UPDATE users SET writes = 1'), end()]),
      );
      await rejects(email.migrate({ ...at, db }), 'ERR_STORAGE');
      expect((await closed)[0].status).toBe('rejected');
      await query('UPDATE users SET writes = 2');
      expect(await cells()).toEqual(['a']);
    },
  );

  test('a batch of large values is split, and one that outgrows text is not cut short', async () => {
    const { at, query } = await users([]);
    await query("INSERT INTO users (id, email) SELECT seq, repeat('x', 50000) FROM seq_1_to_300");
    const [column, all] = [columnNamed('large'), { ...at, batchSize: 500 }];
    const { message } = await column.migrate(all).catch((error) => error);
    await query(/Run (ALTER TABLE .* longtext.*)\.$/.exec(message)[1]);
    expect(await column.migrate(all)).toMatchObject({ sealed: 300, failed: 0 });
  });

  test('reads a column in latin1, of a temporary table', async () => {
    const db = await connected((await openMysql()).url);
    await db.query(
      "CREATE TEMPORARY TABLE t (id int PRIMARY KEY, v text CHARACTER SET latin1); INSERT INTO t VALUES (1, 'é€')",
    );
    await email.migrate({ db, table: 't', column: 'v', primaryKey: 'id' });
    expect(email.openSync((await db.query('SELECT v FROM t'))[0][0].v)).toBe('é€');
  });

  test.each([
    ['in a batch', (at) => email.migrate(at)],
    ['alone', (at, set) => interrupted(async () => (await set(1, 'b'), set(2, 'a'))).migrate(at)],
  ])('a trigger that rewrites a cell %s stops the run, and loses nothing', async (_name, migrate) => {
    const { at, query, set, cells } = await users(['a', 'b']);
    await query('CREATE TRIGGER tidy BEFORE UPDATE ON users FOR EACH ROW SET new.email = lower(new.email)');
    await expect(migrate(at, set)).rejects.toThrow(/has a trigger that changes "email"/);
    expect((await cells()).toSorted()).toEqual(['a', 'b']);
  });

  test('a table without transactions is counted, and not written', async () => {
    const { at, query } = await users(['a']);
    await query('ALTER TABLE users ENGINE = MyISAM');
    await expect(email.migrate(at)).rejects.toThrow(/InnoDB/);
    expect(await email.keyUsage(at)).toEqual({ '(plaintext)': 1 });
  });

  test.each([
    ['bigint unsigned', '18446744073709551615 - seq'],
    ['int(4) zerofill', 'seq'],
    ['decimal(40, 30)', '1 + seq * 0.000000000000000000000000000001'],
    ['float', '1 + seq * 1.2e-7'],
    ['double', '-1e100 * (1 + seq * 2.3e-16)'],
    ['bit(8)', 'seq * 12'],
    [`enum(${[...'tsrqponmlkjihgfedcba'].map((name) => `'${name}'`)})`, 'seq'],
    ["set('e', 'd', 'c', 'b', 'a')", 'seq'],
    ['binary(3)', 'char(seq * 12)'],
    ['varchar(9)', "concat(if(seq % 3, 'user', 'User'), seq)"],
    ['varchar(9) COLLATE latin1_german2_ci', "concat(if(seq % 3, 'ä', 'Z'), seq)"],
    ['varchar(9) COLLATE utf16_bin', "concat(if(seq % 3, '😀', 'Z'), seq)"],
    ['varchar(700)', "concat(repeat('é', 690), seq)"],
    ['datetime(6)', "'2027-01-01' + INTERVAL seq MICROSECOND"],
    ['timestamp(6)', "'2027-01-01' + INTERVAL seq MICROSECOND"],
    ['time', 'sec_to_time(cast(seq AS signed) * 99999 - 999999)'],
    ['year', '2000 + seq'],
    ['uuid', "concat(left(md5(seq), 12), '10008', right(md5(seq), 15))"],
    ['inet6', "concat('::', hex(seq * 99))"],
  ])('walks a key of the type %s, in a named database', async (type, value) => {
    const { schema, query } = await openMysql();
    await query(`CREATE TABLE t (id ${type} PRIMARY KEY, number int, v text);
      INSERT INTO t SELECT ${value}, seq, seq FROM seq_1_to_20`);
    const db = await connected(process.env.MYSQL_URL);
    await db.query("SET time_zone = '+05:30'");
    const at = { db, schema, table: 't', column: 'v', primaryKey: 'id', batchSize: 3 };
    expect(await email.migrate(at)).toEqual({ scanned: 20, sealed: 20, rotated: 0, failed: 0 });
    for (const { number, v } of await query('SELECT number, v FROM t'))
      expect(email.openSync(v)).toBe(`${number}`);
  });

  test('a TIMESTAMP key is refused if the time zone changes, or has summer time', async () => {
    const { url, query } = await openMysql();
    await query(`CREATE TABLE t (id timestamp PRIMARY KEY, v text);
      INSERT INTO t SELECT '2027-01-01' + INTERVAL seq HOUR, 'v' FROM seq_1_to_9;
      INSERT IGNORE INTO mysql.time_zone VALUES (9001, 'N'); INSERT IGNORE INTO mysql.time_zone_name VALUES ('Named', 9001);
      INSERT IGNORE INTO mysql.time_zone_transition_type VALUES (9001, 0, 3600, 0, 'N')`);
    const db = await connected(url);
    const at = { db, table: 't', column: 'v', primaryKey: 'id', batchSize: 1 };
    await db.query("SET time_zone = 'Named'");
    await expect(email.keyUsage(at)).rejects.toThrow(/SET time_zone/);
    await db.query("SET time_zone = '+00:00'");
    const onProgress = () => db.query("SET time_zone = '-02:00'");
    await expect(email.migrate({ ...at, onProgress })).rejects.toThrow(/SET time_zone/);
  });

  test('binds a cell to a binary key in the form that the other databases print', async () => {
    const { db, query } = await openMysql();
    await query("CREATE TABLE t (id binary(2) PRIMARY KEY, v text); INSERT INTO t VALUES (X'00FF', 'v')");
    await email.migrate({ db, table: 't', column: 'v', primaryKey: 'id', bindRows: true });
    expect(email.openSync((await query('SELECT v FROM t'))[0].v, { row: '\\x00ff' })).toBe('v');
  });
});
