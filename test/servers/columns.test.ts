import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import pg from 'pg';
import postgres from 'postgres';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { columnNamed, emailColumn, rotated, search, searchKey } from '../columns/fixtures.js';
import {
  databaseSuite,
  expectNoPlaintextIn,
  interrupted,
  migrationSuite,
  usersIn,
} from '../columns/migration-suite.js';
import { busySuite, openSqlite } from '../columns/sqlite-database.js';
import { blocksOf } from '../everywhere/consumer.js';
import { released } from '../support/released.js';
import { cli, key, rejects, scratchFolder } from '../support/setup.js';
import { eventually, freePorts } from './own-redis.js';

const email = emailColumn();
const newName = () => `columns_${randomUUID().replaceAll('-', '')}`;

function poolAt(url, settings) {
  const address = new URL(url);
  address.searchParams.set('options', `${address.searchParams.get('options') ?? ''} ${settings}`);
  const db = new pg.Pool({ connectionString: address.href });
  onTestFinished(() => db.end());
  return { db, url: address.href };
}

/** A schema of its own, as the only one in the search path. */
async function openPostgres() {
  const schema = newName();
  const { db, url } = poolAt(process.env.POSTGRES_URL, `-c search_path=${schema}`);
  const query = async (sql, values) => (await db.query(sql, values)).rows;
  await query(`CREATE SCHEMA ${schema}; GRANT ALL ON SCHEMA ${schema} TO PUBLIC`);
  const plan = async (sql, values) =>
    (await query(`EXPLAIN ${sql}`, values)).map((row) => row['QUERY PLAN']).join('\n');
  return { kind: 'postgres', db, url, schema, query, plan };
}
const users = (values, definition) => usersIn(openPostgres, values, definition);

async function connected(url) {
  const db = new pg.Client({ connectionString: url });
  await db.connect();
  onTestFinished(() => db.end());
  return db;
}

/** Its conversions of names and parameters must change nothing. */
async function openPostgresJs(options) {
  const database = await openPostgres();
  const connection = { search_path: database.schema, ...options?.connection };
  const db = postgres(process.env.POSTGRES_URL, { transform: postgres.pascal, ...options, connection });
  onTestFinished(() => db.end());
  return { ...database, db };
}

describe('better-sqlite3', () => {
  const Database = createRequire(import.meta.url)('better-sqlite3');
  migrationSuite(() => openSqlite(Database));
  busySuite(Database);

  test('no plaintext is in the trace of its statements', async () => {
    let trace = '';
    function Traced(path) {
      return new Database(path, { verbose: (sql) => (trace += sql) });
    }
    await expectNoPlaintextIn(await usersIn(() => openSqlite(Traced), []), () => trace);
  });
});

describe('postgres.js', () => {
  migrationSuite(openPostgresJs);

  test("inside the application's transaction, its writes go with the rollback", async () => {
    const { db, at, cells } = await usersIn(() => openPostgresJs({ max: 1 }), ['a', 'b']);
    const migrate = (sql) =>
      interrupted(() => sql`UPDATE users SET email = 'A' WHERE id = 1`).migrate({ ...at, db: sql });
    await db`BEGIN`;
    expect(await migrate(db)).toMatchObject({ sealed: 2 });
    await db`ROLLBACK`;
    const transaction = db.begin(async (sql) => Promise.reject(await migrate(sql)));
    await expect(transaction).rejects.toMatchObject({ sealed: 2 });
    expect(await cells()).toEqual(['a', 'b']);
  });
});

describe('PgBouncer in transaction mode', () => {
  /** It hands out its server connections in turn, so no two statements in a row share one. */
  async function startPgbouncer(size) {
    const [port] = await freePorts(1);
    const server = new URL(process.env.POSTGRES_URL);
    const folder = scratchFolder();
    chmodSync(folder, 0o755);
    writeFileSync(
      join(folder, 'pgbouncer.ini'),
      `[databases]
app = host=127.0.0.1 port=${server.port} dbname=${server.pathname.slice(1)} user=${server.username}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = ${size}
server_round_robin = 1
${process.getuid() === 0 ? 'user = nobody' : ''}\n`,
    );
    const child = spawn('/usr/sbin/pgbouncer', [join(folder, 'pgbouncer.ini')], { stdio: 'ignore' });
    onTestFinished(() => (child.kill('SIGKILL'), once(child, 'exit')));
    const url = `postgres://${server.username}@127.0.0.1:${port}/app`;
    const pool = new pg.Pool({ connectionString: url });
    await eventually(() => Promise.all([1, 2, 3].map(() => pool.query('SELECT pg_sleep(0.1)'))));
    await pool.end();
    return url;
  }

  test.each([
    ['a Pool of pg', 1, (connectionString) => new pg.Pool({ connectionString })],
    ['a Pool of pg', 3, (connectionString) => new pg.Pool({ connectionString })],
    ['postgres.js', 3, (url) => postgres(url, { prepare: false })],
  ])('%s migrates and counts through %i server connections', async (_name, size, connect) => {
    const table = await users([...'abcdefghi']);
    const db = connect(await startPgbouncer(size));
    onTestFinished(() => db.end());
    const at = { ...table.at, db, schema: table.schema };
    expect(await interrupted(() => table.set(1, 'A')).migrate(at)).toMatchObject({ sealed: 9, failed: 0 });
    expect(await email.keyUsage(at)).toEqual({ k2: 9 });
    expect(await table.values()).toEqual([...'Abcdefghi']);
  });
});

describe('PostgreSQL', () => {
  migrationSuite(openPostgres);
  databaseSuite(openPostgres);

  test("no plaintext is in the server's log", async () => {
    const table = await users([]);
    // The last setting sends the client a copy of each line of the log.
    const { db } = poolAt(table.url, '-c log_statement=all -c client_min_messages=log');
    let log = '';
    db.on('connect', (client) => client.on('notice', ({ message, detail }) => (log += message + detail)));
    await expectNoPlaintextIn({ ...table, at: { ...table.at, db } }, () => log);
  });

  test('encrypts a row that is written between any two of its statements', async () => {
    const { db, at, query, values } = await users(['a']);
    const touch =
      'UPDATE users SET writes = writes + 1 WHERE id IN (SELECT id FROM users FOR UPDATE SKIP LOCKED)';
    const busy = (client) => ({
      query: async (...parameters) => (await query(touch), client.query(...parameters)),
    });
    async function connect() {
      const client = await db.connect();
      return { ...busy(client), on() {}, off() {}, release: () => client.release() };
    }
    expect(await email.migrate({ ...at, db: { ...busy(db), totalCount: 1, connect } })).toMatchObject({
      sealed: 1,
    });
    expect(await values()).toEqual(['a']);
  });

  test('keeps a write that ends up at the old address', async () => {
    const { at, set, query, values } = await users(['a']);
    await interrupted(async () => (await set(1, 'A'), query('VACUUM FULL users'))).migrate(at);
    expect(await values()).toEqual(['A']);
  });

  test('writes no cell into the row that has taken over an address', async () => {
    const { at, query, values } = await users([...'abcd']);
    await query('DELETE FROM users WHERE id = 1');
    await interrupted(() => query('VACUUM FULL users')).migrate({ ...at, batchSize: 10 });
    expect(await values()).toEqual([...'bcd']);
  });

  test("on a Client, it leaves the application's transaction open, with its settings", async () => {
    const { url, at, cells } = await users(['a', 'b']);
    const db = await connected(url);
    await db.query("BEGIN; SET LOCAL DateStyle = 'German'");
    const column = interrupted(() => db.query("UPDATE users SET email = 'A' WHERE id = 1"));
    expect(await column.migrate({ ...at, db })).toMatchObject({ sealed: 2 });
    expect((await db.query('SHOW DateStyle')).rows).toEqual([{ DateStyle: 'German, DMY' }]);
    await db.query('ROLLBACK');
    expect(await cells()).toEqual(['a', 'b']);
  });

  test('re-encrypts the cells that 1.1 bound to their rows, under any settings', async () => {
    const [old, oldColumns] = await Promise.all(
      ['index.js', 'columns/index.js'].map((file) => released(file, '1.1')),
    );
    const { url, query } = await openPostgres();
    await query(`CREATE TABLE t (id timestamptz PRIMARY KEY, v text);
      INSERT INTO t SELECT timestamptz '2027-01-02 03:04:05.678901Z' + n * interval '1 day', 'v' FROM generate_series(1, 3) n`);
    const { db } = poolAt(url, '-c DateStyle=German -c TimeZone=UTC');
    const at = { db, table: 't', column: 'v', primaryKey: 'id', batchSize: 2 };
    const serializer = new old.Serializer({ keys: new old.Keyring([key]) });
    const options = {
      serializer,
      name: 'users.email',
      search: { ...search, keys: new old.Keyring([searchKey]) },
    };
    await new oldColumns.SealedColumn(options).migrate({ ...at, bindRows: true });
    const later = emailColumn({ serializer: rotated });
    expect(await later.migrate(at)).toMatchObject({ rotated: 3, failed: 0 });
    const { rows } = await db.query('SELECT id::text, v FROM t');
    expect(rows.map(({ id, v }) => later.openSync(v, { row: id }))).toEqual([...'vvv']);
  });

  describe("a key's type, its index and the session's settings change nothing", () => {
    const SETTINGS = [
      {
        DateStyle: 'SQL,DMY',
        TimeZone: 'Asia/Shanghai',
        IntervalStyle: 'sql_standard',
        extra_float_digits: '-3',
      },
      {
        DateStyle: 'SQL,MDY',
        TimeZone: 'Europe/Dublin',
        bytea_output: 'escape',
        standard_conforming_strings: 'off',
      },
    ];
    const MOMENT = "timestamptz '2025-03-04 10:00:00.123456Z' + n * interval '1 day'";
    const LOGIN = "CASE WHEN n % 3 = 0 THEN 'User' ELSE 'user' END || n";

    test.each([
      ['extensions.citext', LOGIN, 'id'],
      ['extensions.citext', LOGIN, 'part, id'],
      ['extensions.citext', LOGIN, 'id DESC, part'],
      ['text COLLATE "en-x-icu"', LOGIN, 'id text_pattern_ops'],
      ['text COLLATE loose', "CASE WHEN n % 2 = 0 THEN 'A' ELSE 'a' END || n / 2", 'id COLLATE "C"'],
      ['timestamptz', MOMENT, 'id'],
      ['tstzrange', `tstzrange(${MOMENT}, NULL)`, 'id'],
      ['date', `(${MOMENT})::date`, 'id'],
      ['interval', "n * interval '-1 day 1 microsecond'", 'id'],
      ['float8', '1 + n * 2.3e-16::float8', 'id'],
      ['float4[]', 'ARRAY[1 + n * 1.2e-7]::float4[]', 'id'],
      ['pair', `ROW(n / 3.0, ${MOMENT})::pair`, 'id'],
      ['mood', "(ARRAY['sad', 'ok', 'happy'])[n % 3 + 1]::mood", 'id, number'],
      ['bool', 'n % 2 = 0', 'id, number'],
      ['bit(8)', 'n::bit(8)', 'id'],
      ['bytea', 'int4send(n * 46)', 'id'],
      ['jsonb', "jsonb_build_object('a\"', n)", 'id'],
    ])('%s with %s, indexed by (%s)', async (type, value, index) => {
      const { url, schema, query } = await openPostgres();
      await query(`CREATE SCHEMA IF NOT EXISTS extensions; CREATE EXTENSION IF NOT EXISTS citext SCHEMA extensions;
        CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
        CREATE TYPE mood AS ENUM ('sad', 'ok', 'happy'); CREATE TYPE pair AS (a float8, b timestamptz);
        CREATE TABLE t (id ${type}, part int, number int, v text); CREATE UNIQUE INDEX ON t (${index});
        INSERT INTO t SELECT ${value}, n % 2, n, 'v' || n FROM generate_series(1, 20) n`);
      // Each statement goes to a session with other settings than the one before.
      const flags = SETTINGS.map((settings) =>
        Object.entries(settings)
          .map(([name, to]) => `-c ${name}=${to}`)
          .join(' '),
      );
      const pools = flags.map((settings) => poolAt(url, settings).db);
      const inTurn = { query: (...parameters) => pools.reverse()[0].query(...parameters) };
      const { db: sql } = await openPostgresJs({ connection: { ...SETTINGS[0], search_path: schema } });
      const primaryKey = index.split(', ').map((part) => part.split(' ')[0]);
      const at = { table: 't', column: 'v', primaryKey, batchSize: 3 };
      const later = emailColumn({ serializer: rotated });
      expect(await email.migrate({ ...at, db: inTurn })).toEqual({
        scanned: 20,
        sealed: 20,
        rotated: 0,
        failed: 0,
      });
      expect(await later.migrate({ ...at, db: sql })).toEqual({
        scanned: 20,
        sealed: 0,
        rotated: 20,
        failed: 0,
      });
      for (const { number, v } of await query('SELECT number, v FROM t'))
        expect(later.openSync(v)).toBe(`v${number}`);
    });

    test('a key that does not read back is an error', async () => {
      const { db, query } = await openPostgres();
      await query(`CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE TABLE t (id mood PRIMARY KEY, v text);
        CREATE FUNCTION lossy(mood) RETURNS text IMMUTABLE RETURN 'ok'; CREATE CAST (mood AS text) WITH FUNCTION lossy;
        INSERT INTO t VALUES ('sad', 'a'), ('ok', 'b')`);
      const at = { db, table: 't', column: 'v', primaryKey: 'id', batchSize: 1 };
      await expect(email.keyUsage(at)).rejects.toThrow(/does not read back/);
    });
  });

  test.each(['read\\ committed', 'repeatable\\ read', 'serializable'])(
    'at %s, it waits for a locked row without holding another, and keeps its write',
    async (level) => {
      const { db, url, at, query, values } = await users(['a', 'b', 'c']);
      const application = await db.connect();
      await application.query("BEGIN; UPDATE users SET email = 'B' WHERE id = 2");
      const name = newName();
      const own = poolAt(url, `-c default_transaction_isolation=${level} -c application_name=${name}`).db;
      const running = email.migrate({ ...at, db: own, batchSize: 10 });
      const waiting = "SELECT FROM pg_stat_activity WHERE application_name = $1 AND wait_event_type = 'Lock'";
      await vi.waitUntil(async () => (await query(waiting, [name])).length > 0, { timeout: 30_000 });
      await application
        .query('SELECT FROM users FOR UPDATE NOWAIT; COMMIT')
        .finally(() => application.release(true));
      expect(await running).toMatchObject({ sealed: 3, failed: 0 });
      expect(await values()).toEqual(['a', 'B', 'c']);
    },
  );

  test('a write that a collation calls equal is kept', async () => {
    const { at, query, set, values } = await users(['a']);
    await query(`CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
      ALTER TABLE users ALTER email TYPE text COLLATE loose`);
    await interrupted(() => set(1, 'A')).migrate(at);
    expect(await values()).toEqual(['A']);
  });

  describe('triggers', () => {
    const BEFORE = 'TRIGGER tidy BEFORE UPDATE ON users FOR EACH ROW';
    const AFTER = 'TRIGGER tidy AFTER UPDATE ON users FOR EACH ROW';
    const LOWER = 'UPDATE users SET email = lower(email) WHERE id = new.id AND email <> lower(email)';
    async function withTrigger(values, trigger, body) {
      const table = await users(values);
      await table.query(`CREATE FUNCTION tidy() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN ${body}; RETURN new; END$$;
        CREATE ${trigger} EXECUTE FUNCTION tidy()`);
      return table;
    }
    const isRefused = (running) =>
      expect(running).rejects.toMatchObject({
        code: 'ERR_STORAGE',
        message: expect.stringContaining('has a trigger that changes "email"'),
      });

    test.each([
      ['before', BEFORE, 'new.email = lower(new.email)'],
      ['in one row', `${BEFORE} WHEN (new.id = 2)`, 'new.email = NULL'],
      ['after', AFTER, LOWER],
      ['at the commit', `CONSTRAINT ${AFTER.replace('FOR', 'INITIALLY DEFERRED FOR')}`, LOWER],
    ])('one that rewrites the cell %s stops the run, and loses nothing', async (_name, trigger, body) => {
      const { at, cells } = await withTrigger(['a', 'b'], trigger, body);
      await isRefused(email.migrate(at));
      expect(await cells()).toEqual(['a', 'b']);
    });

    test('one that rewrites a row that is written alone loses nothing', async () => {
      const { at, set, cells } = await withTrigger(['a'], BEFORE, 'new.email = lower(new.email)');
      await isRefused(interrupted(() => set(1, 'b')).migrate(at));
      expect(await cells()).toEqual(['b']);
    });

    test('one that leaves the cell alone fires once for each row, whatever the names and keys hold', async () => {
      const { db, query } = await openPostgres();
      const [name, table] = ["a'\\$$", `"a'\\$$"`];
      await query(`CREATE TABLE ${table} (found text PRIMARY KEY, ${table} text); CREATE TABLE log (id text);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO log VALUES (new.found); RETURN new; END';
        CREATE TRIGGER note AFTER UPDATE ON ${table} FOR EACH ROW EXECUTE FUNCTION note()`);
      const ids = ["\\'); SELECT 1/0; --", 'z'];
      await query(`INSERT INTO ${table} VALUES ($1, 'a'), ($2, 'b')`, ids);
      const at = { db, table: name, column: name, primaryKey: 'found' };
      expect(await email.migrate(at)).toMatchObject({ sealed: 2, failed: 0 });
      expect((await query('SELECT id FROM log ORDER BY id')).map(({ id }) => id)).toEqual(ids);
    });
  });

  describe('row-level security', () => {
    async function guarded() {
      const table = await users(['a', 'b', 'c', 'd', 'e']);
      const role = newName();
      await table.query(
        `CREATE ROLE ${role}; GRANT ALL ON users TO ${role}; CREATE POLICY few ON users USING (id < 3)`,
      );
      const { db, url } = poolAt(table.url, `-c role=${role}`);
      return { ...table, role, url, at: { ...table.at, db } };
    }
    const ENABLE = 'ALTER TABLE users ENABLE ROW LEVEL SECURITY';
    const WHOLE = { '(plaintext)': 5 };

    test('is an error and no short count, until the role bypasses it', async () => {
      const { at, url, query, role } = await guarded();
      await query(ENABLE);
      for (const call of ['keyUsage', 'searchKeyUsage', 'migrate'])
        await expect(email[call](at)).rejects.toMatchObject({
          code: 'ERR_STORAGE',
          message: expect.stringContaining('BYPASSRLS'),
        });
      expect(await cli(['column', 'usage', url, '--table', 'users', '--column', 'email'])).toMatchObject({
        status: 1,
        stdout: '',
        stderr: expect.stringContaining('BYPASSRLS'),
      });
      await query(`ALTER ROLE ${role} BYPASSRLS`);
      expect(await email.keyUsage(at)).toEqual(WHOLE);
    });

    test("applies to the table's owner only where it is forced", async () => {
      const { at, query, role } = await guarded();
      await query(`${ENABLE}; ALTER TABLE users OWNER TO ${role}`);
      expect(await email.keyUsage(at)).toEqual(WHOLE);
      await query('ALTER TABLE users FORCE ROW LEVEL SECURITY');
      await rejects(email.keyUsage(at), 'ERR_STORAGE');
    });

    test('is noticed if it comes into force midway', async () => {
      const { at, query } = await guarded();
      const db = {
        async query(sql, values) {
          const result = await at.db.query(sql, values);
          if (sql.includes('LIMIT 2')) await query(ENABLE);
          return result;
        },
      };
      await rejects(email.keyUsage({ ...at, db }), 'ERR_STORAGE');
    });
  });

  test.each([
    ['uuid', 'gen_random_uuid()'],
    ['timestamptz', "timestamptz '2027-01-01' + n * interval '1 microsecond'"],
    ['bytea', 'int4send(n)'],
    ['numeric(9, 3)', 'n / 7.0'],
    ['char(5)', 'n::text'],
    ['text COLLATE "en-x-icu"', 'chr(65 + n * 32 % 58) || n'],
  ])('walks a key of the type %s, in a partitioned table of a named schema', async (type, value) => {
    const { schema, query } = await openPostgres();
    await query(`CREATE TABLE t (id ${type} PRIMARY KEY, v varchar) PARTITION BY HASH (id);
      CREATE TABLE t0 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0);
      CREATE TABLE t1 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1);
      INSERT INTO t SELECT ${value}, 'v' FROM generate_series(1, 20) n`);
    const db = await connected(process.env.POSTGRES_URL);
    const at = { db, schema, table: 't', column: 'v', primaryKey: 'id', batchSize: 3 };
    expect(await email.migrate({ ...at, bindRows: true })).toEqual({
      scanned: 20,
      sealed: 20,
      rotated: 0,
      failed: 0,
    });
    for (const { id, v } of await query('SELECT id::text, v FROM t'))
      expect(email.openSync(v, { row: id })).toBe('v');
  });

  test.each(['varchar(50)', 'char(500)', 'jsonb'])(
    'a column of %s is refused with the fix, and stays whole',
    async (type) => {
      const { at, cells } = await users(['1'], `email ${type}`);
      const before = await cells();
      await expect(email.migrate(at)).rejects.toThrow(/TYPE text/);
      expect(await cells()).toEqual(before);
    },
  );

  test('a table that is inherited from is refused', async () => {
    const { at, query } = await users(['a']);
    await query('CREATE TABLE child () INHERITS (users)');
    await rejects(email.keyUsage(at), 'ERR_STORAGE');
  });

  test('the SQL in docs/columns.md finds a row, and keeps duplicates and plaintext out', async () => {
    const { query, insert } = await users([email.sealSync('Ada')], 'email text, notes text');
    const [indexing, checks] = blocksOf('docs/columns.md', 'sql');
    const [index, find] = indexing.split(';');
    await query(`${index}; ${checks}`);
    expect(await query(find, [await email.searchTerms('ADA')])).toHaveLength(1);
    await expect(insert(2, email.sealSync('ada'))).rejects.toMatchObject({ code: '23505' });
    await expect(insert(2, 'bob')).rejects.toMatchObject({ code: '23514' });
    await expect(query("UPDATE users SET notes = ''")).rejects.toMatchObject({ code: '23514' });
    await query('UPDATE users SET notes = $1', [columnNamed('users.notes').sealSync('')]);
    await insert(2, null);
  });
});
