import { randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';
import pg from 'pg';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { columnNamed, emailColumn, searchKey } from '../columns/fixtures.js';
import { interrupted, migrationSuite, usersIn } from '../columns/migration-suite.js';
import { openSqlite } from '../columns/sqlite-database.js';
import { blocksOf } from '../everywhere/consumer.js';
import { cli, entryOf, key, rejects } from '../support/setup.js';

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
  const plan = async (sql) => (await query(`EXPLAIN ${sql}`)).map((row) => row['QUERY PLAN']).join('\n');
  return { db, url, schema, query, plan };
}
const users = (values, definition) => usersIn(openPostgres, values, definition);

describe('better-sqlite3', () =>
  migrationSuite(() => openSqlite(createRequire(import.meta.url)('better-sqlite3'))));

describe('PostgreSQL', () => {
  migrationSuite(openPostgres);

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
          if (sql.includes('ORDER BY')) await query(ENABLE);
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
    const db = new pg.Client({ connectionString: process.env.POSTGRES_URL });
    await db.connect();
    onTestFinished(() => db.end());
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
    'a column of %s is refused with the cure, and stays whole',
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

  test('the command migrates', async () => {
    const { url, values } = await users(['Ada', 'bob']);
    const env = {
      SEALPACK_STORE_URL: url,
      SEALPACK_KEYS: entryOf(key),
      SEALPACK_SEARCH_KEYS: entryOf(searchKey),
    };
    const migrate = () =>
      cli('column migrate --table users --column email --normalize lowercase'.split(' '), { env });
    expect(await migrate()).toMatchObject({
      status: 0,
      stdout: '2 scanned, 2 sealed, 0 rotated, 0 failed\n',
    });
    expect(await migrate()).toMatchObject({
      status: 0,
      stdout: '2 scanned, 0 sealed, 0 rotated, 0 failed\n',
    });
    expect(await values()).toEqual(['Ada', 'bob']);
  });
});
