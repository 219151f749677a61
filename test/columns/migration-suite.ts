// What migrate and keyUsage promise on every database.
import { createHash, randomUUID } from 'node:crypto';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createIndex, hasIndex } from '../../src/columns/blind-indexes.js';
import { mysql, postgres, sqlite } from '../../src/columns/dialects.js';
import { Keyring } from '../../src/index.js';
import {
  Box,
  SECRET,
  cli,
  entryOf,
  key,
  nextKey,
  printed,
  rejects,
  root,
  serializerFor,
  start,
} from '../support/setup.js';
import {
  CELL,
  bothSearchKeys,
  columnNamed,
  emailColumn,
  rotated,
  search,
  searchKey,
  tenancy,
} from './fixtures.js';

const email = emailColumn();
const later = emailColumn({ serializer: rotated });
const counts = (scanned, sealed, rotated, failed) => ({ scanned, sealed, rotated, failed });
const dialects = { mysql, postgres, sqlite };
const identifier = postgres.quote;
const quoted = (value) => (value === null ? 'NULL' : `'${value.replaceAll("'", "''")}'`);

/** `open` gives an empty database as `{ kind, db, url, query, plan }`. `query` takes standard SQL, and may be synchronous. */
export async function usersIn(open, values, definition = 'email text') {
  const database = await open();
  const { db, query } = database;
  const dialect = dialects[database.kind];
  const parts = [{ column: 'email', isBlind: true }];
  const emailIndex = { sealed: email, table: { table: 'users' }, isUnique: true, parts };
  await query(`CREATE TABLE users (id bigint PRIMARY KEY, writes int DEFAULT 0, ${definition})`);
  const insert = (id, value) => query(`INSERT INTO users (id, email) VALUES (${id}, ${quoted(value)})`);
  if (values.length > 0)
    await query(
      `INSERT INTO users (id, email) VALUES ${values.map((value, index) => `(${index + 1}, ${quoted(value)})`)}`,
    );
  const cells = async () => (await query('SELECT email FROM users ORDER BY id')).map((row) => row.email);
  return {
    ...database,
    dialect,
    emailIndex,
    addUniqueIndex: async () => query(createIndex(dialect, emailIndex)),
    insert,
    cells,
    at: { db, table: 'users', column: 'email', primaryKey: 'id', batchSize: 2 },
    set: (id, value) => query(`UPDATE users SET email = ${quoted(value)} WHERE id = ${id}`),
    values: async (column = later) => (await cells()).map((cell) => column.openSync(cell)),
  };
}

/** A column that stops at its first cell to run `action`: after the migration's read, and before its write. */
export function interrupted(action) {
  let pending;
  const keys = {
    currentKey: async () => (await (pending ??= Promise.resolve().then(action)), nextKey),
    keyById: (id) => [key, nextKey].find((each) => each.id === id),
  };
  return emailColumn({ serializer: serializerFor([], { keys }) });
}

/** For each kind of client. */
export function migrationSuite(open) {
  const users = (values, definition) => usersIn(open, values, definition);

  test('seals plaintext, then rotates it, and a further run writes nothing', async () => {
    const plaintexts = ['Ada', null, '', 'o\'"\\{,}é😀', 'nKJzc is a name', 'NULL'];
    const { at, cells, values } = await users([...plaintexts, email.sealSync('bob')]);
    expect(await email.keyUsage(at)).toEqual({ '(plaintext)': 5, k1: 1 });
    const seen = [];
    expect(await email.migrate({ ...at, onProgress: ({ scanned }) => seen.push(scanned) })).toEqual(
      counts(6, 5, 0, 0),
    );
    expect(seen).toEqual([2, 4, 6]);
    const sealed = await cells();

    expect(await later.migrate(at)).toEqual(counts(6, 0, 6, 0));
    expect(await later.keyUsage(at)).toEqual({ k2: 6 });
    expect(await values()).toEqual([...plaintexts, 'bob']);
    const after = await cells();
    expect(after.map((cell) => cell?.slice(0, 32))).toEqual(sealed.map((cell) => cell?.slice(0, 32)));
    expect(await later.migrate(at)).toEqual(counts(6, 0, 0, 0));
    expect(await cells()).toEqual(after);
  });

  test('holds no more than two batches, however long the table is', async () => {
    const { at } = await users([...'abcdefghijkl']);
    const prepared = [];
    const normalize = (text) => (prepared.push(text), text);
    const ahead = [];
    const onProgress = ({ scanned }) => ahead.push(new Set(prepared).size - scanned);
    const column = emailColumn({ search: { ...search, normalize } });
    await column.migrate({ ...at, onProgress });
    expect(ahead).toHaveLength(6);
    expect(Math.max(...ahead)).toBeLessThanOrEqual(at.batchSize);
  });

  test('keeps what is written between its read and its write', async () => {
    const { at, set, query, values } = await users(['a', 'b', 'c', 'd', email.sealSync('e'), 'f']);
    const column = interrupted(async () => {
      await set(1, 'A');
      await set(2, email.sealSync('B'));
      await set(3, null);
      await set(5, later.sealSync('E'));
      await query('DELETE FROM users WHERE id = 4');
    });
    await column.migrate({ ...at, batchSize: 10 });
    expect(await values()).toEqual(['A', 'B', null, 'E', 'f']);
    expect(await later.keyUsage(at)).toEqual({ k2: 4 });
  });

  test('keeps what is written between its read and its write a second time', async () => {
    const { at, set, values } = await users(['a']);
    const readPlaintext = async (text) => (text.length < 3 && (await set(1, `${text}+`)), text);
    await emailColumn({ readPlaintext }).migrate(at);
    expect(await values()).toEqual(['a++']);
  });

  test('refuses a key that has no unique index', async () => {
    const { at } = await users(['a', 'b']);
    await expect(email.keyUsage({ ...at, primaryKey: 'writes' })).rejects.toThrow(/no unique index/);
  });

  test('keeps a write that changes only the case, or a trailing space', async () => {
    const { at, set, values } = await users(['a', 'b']);
    await interrupted(async () => (await set(1, 'A'), set(2, 'b '))).migrate(at);
    expect(await values()).toEqual(['A', 'b ']);
  });

  test('encrypts a row whose other columns change meanwhile', async () => {
    const { at, query, values } = await users(['a', 'b']);
    const column = interrupted(() => query('UPDATE users SET writes = 1'));
    expect(await column.migrate(at)).toEqual(counts(2, 2, 0, 0));
    expect(await values()).toEqual(['a', 'b']);
  });

  test('two columns of a table migrate at once, on one client', async () => {
    const { at, query } = await users([...'abcdefgh'], "email text, notes varchar(500) DEFAULT 'n'");
    const notes = columnNamed('users.notes');
    const results = await Promise.all([email.migrate(at), notes.migrate({ ...at, column: 'notes' })]);
    expect(results).toEqual([counts(8, 8, 0, 0), counts(8, 8, 0, 0)]);
    const rows = await query('SELECT email, notes FROM users ORDER BY id');
    expect(rows.map((row) => email.openSync(row.email) + notes.openSync(row.notes)).join('')).toBe(
      'anbncndnenfngnhn',
    );
  });

  test('stops at a signal, and goes on from there', async () => {
    const { at } = await users([...'abcdefgh']);
    const controller = new AbortController();
    const onProgress = () => controller.abort(new Error('enough'));
    await expect(email.migrate({ ...at, onProgress, signal: controller.signal })).rejects.toThrow('enough');
    expect(await email.migrate(at)).toEqual(counts(8, 6, 0, 0));
  });

  test('leaves and reports the rows that do not open, and never seals them as plaintext', async () => {
    const stranger = serializerFor([], { keys: new Keyring([{ id: 'gone', secret: key.secret }]) });
    const bad = [
      columnNamed('other').sealSync(SECRET),
      email.sealSync(SECRET).slice(0, -9),
      emailColumn({ serializer: stranger }).sealSync(SECRET),
    ];
    const { at, cells } = await users([...bad, 'a']);
    const errors = [];
    expect(await later.migrate({ ...at, onError: (error) => errors.push(error) })).toEqual(
      counts(4, 1, 0, 3),
    );
    expect(errors.map(({ code, message }) => `${code} ${message.slice(0, 7)}`)).toEqual([
      'ERR_AUTHENTICATION Row "1"',
      'ERR_MALFORMED Row "2"',
      'ERR_KEY_NOT_FOUND Row "3"',
    ]);
    expect((await cells()).slice(0, 3)).toEqual(bad);
    expect(await later.keyUsage(at)).toEqual({ k1: 1, '(unreadable)': 1, gone: 1, k2: 1 });

    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    await columnNamed(`name ${Math.random()}`).migrate(at);
    expect(warn.mock.calls.map(([, { code }]) => code)).toEqual(['SEALPACK_ROWS_NOT_MIGRATED']);
  });

  test('an outage of the keys ends the run, and is no failed row', async () => {
    const { at } = await users(['a']);
    await rejects(interrupted(() => Promise.reject(new Error('down'))).migrate(at), 'ERR_KEY_PROVIDER');
  });

  test('waits for a readPlaintext function, and hides what it rejects with', async () => {
    const notes = columnNamed('notes', { readPlaintext: async (text) => JSON.parse(text) });
    const { at, cells } = await users(['{"a":1}', SECRET]);
    const errors = [];
    expect(await notes.migrate({ ...at, onError: (error) => errors.push(error) })).toEqual(
      counts(2, 1, 0, 1),
    );
    const [first, second] = await cells();
    expect([notes.openSync(first), second]).toEqual([{ a: 1 }, SECRET]);
    expect(printed(errors)).not.toContain(SECRET.slice(0, 7));
  });

  test('keeps a value for which readPlaintext returns nothing', async () => {
    const notes = columnNamed('notes', { readPlaintext: async () => {} });
    const { at, cells } = await users(['a']);
    expect(await notes.migrate({ ...at, onError() {} })).toEqual(counts(1, 0, 0, 1));
    expect(await cells()).toEqual(['a']);
  });

  test('with writePlaintext it decrypts, keeps a write in between, and leaves what it cannot turn into text', async () => {
    const odd = 'o\'"\\{,}é😀 ? :x';
    const nested = email.sealSync(email.sealSync(SECRET));
    const stays = [nested, columnNamed('users.email').sealSync({ a: 1 })];
    const first = [email.sealSync(odd), email.sealSync('', { row: 2 }), email.sealSync('c'), 'NULL', null];
    const { at, set, cells } = await users([...first, ...stays]);
    let pending;
    const writePlaintext = async (value) => (
      await (pending ??= Promise.resolve(set(3, email.sealSync('C')))),
      value
    );
    const leaving = emailColumn({ readPlaintext: true, writePlaintext });
    const result = await leaving.migrate({ ...at, batchSize: 10, onError() {} });
    expect(result).toEqual({ ...counts(6, 0, 0, 2), decrypted: 3 });
    expect(await cells()).toEqual([odd, '', 'C', 'NULL', null, ...stays]);
  });

  test("takes an entry that names this column as sealed, and refuses another's", async () => {
    const { at, cells } = await users(['a']);
    for (const call of ['migrate', 'keyUsage', 'searchKeyUsage'])
      await rejects(email[call]({ ...at, sealed: columnNamed('other') }), 'ERR_USAGE');
    expect(await cells()).toEqual(['a']);
    expect(await later.migrate({ ...at, sealed: email })).toEqual(counts(1, 1, 0, 0));
  });

  test('with cellsOnly it re-encrypts, and neither encrypts nor decrypts', async () => {
    const { at } = await users([email.sealSync('a'), 'b']);
    const leaving = emailColumn({ serializer: rotated, readPlaintext: true, writePlaintext: true });
    expect(await leaving.migrate({ ...at, cellsOnly: true })).toEqual(counts(2, 0, 1, 0));
    expect(await later.keyUsage(at)).toEqual({ k2: 1, '(plaintext)': 1 });
  });

  test('where tells apart what differs in case, and takes no text for a number', async () => {
    const { at, query } = await users([...'abcd'], 'email text, tenant varchar(4)');
    for (const [index, tenant] of ['acme', 'ACME', '0', "\\'"].entries())
      await query(`UPDATE users SET tenant = ${quoted(tenant)} WHERE id = ${index + 1}`);
    for (const tenant of ['acme', 0, "\\'"])
      expect(await email.keyUsage({ ...at, where: { tenant } })).toEqual({ '(plaintext)': 1 });
    for (const tenant of ['acme2', 'acme ', "' OR ''='"])
      expect(await email.keyUsage({ ...at, where: { tenant } })).toEqual({});
  });

  test('UNIQUE holds before, during and after a rotation of the data key', async () => {
    const { at, addUniqueIndex, insert } = await users([...'abcdef'].map((value) => email.sealSync(value)));
    await addUniqueIndex();
    async function tryDuplicates() {
      for (const column of [email, later])
        for (const value of 'AF')
          await expect(async () => insert(9, column.sealSync(value))).rejects.toThrow(/unique|duplicate/i);
    }
    await tryDuplicates();
    const controller = new AbortController();
    await later
      .migrate({ ...at, signal: controller.signal, onProgress: () => controller.abort() })
      .catch(() => {});
    expect(await later.keyUsage(at)).toEqual({ k2: 2, k1: 4 });
    await tryDuplicates();
    await later.migrate(at);
    await tryDuplicates();
  });

  test('a duplicate fails alone, and is kept', async () => {
    const { at, addUniqueIndex, cells } = await users([email.sealSync(SECRET), SECRET.toUpperCase(), 'b']);
    await addUniqueIndex();
    const errors = [];
    expect(await email.migrate({ ...at, batchSize: 10, onError: (error) => errors.push(error) })).toEqual(
      counts(3, 1, 0, 1),
    );
    expect((await cells())[1]).toBe(SECRET.toUpperCase());
    expect(printed(errors)).toMatch(/Row "2"/);
    expect(printed(errors).toLowerCase()).not.toContain(SECRET);
  });

  test('changes the search key, the normalization, and whether there are terms', async () => {
    const bare = columnNamed('users.email');
    const exact = emailColumn({ search: { keys: search.keys } });
    const { at, cells, values } = await users([email.sealSync('A'), exact.sealSync('B'), bare.sealSync('C')]);
    const next = emailColumn({ search: { ...search, keys: bothSearchKeys } });
    expect(await next.searchKeyUsage(at)).toEqual({ s1: 1, '(unknown term)': 1, '(no term)': 1 });
    expect(await next.migrate(at)).toEqual(counts(3, 0, 3, 0));
    expect(await next.searchKeyUsage(at)).toEqual({ s2: 3 });
    expect(await bare.migrate(at)).toEqual(counts(3, 0, 0, 0));
    expect(await bare.migrate({ ...at, removeTerms: true })).toEqual(counts(3, 0, 3, 0));
    expect((await cells()).map((cell) => cell.slice(0, 5))).toEqual(['nKJzc', 'nKJzc', 'nKJzc']);
    expect(await values()).toEqual(['A', 'B', 'C']);
  });

  test('without the search keys, it rotates cells and seals no plaintext that searches would miss', async () => {
    const { at, cells } = await users([email.sealSync('a'), 'b']);
    const bare = columnNamed('users.email', { serializer: rotated });
    expect(await bare.migrate({ ...at, onError() {} })).toEqual(counts(2, 0, 1, 1));
    expect(await cells()).toEqual([expect.stringContaining(email.searchTermsSync('a')[0]), 'b']);
  });

  test('moves nothing back from a staged key', async () => {
    const staged = (fresh, old) => new Keyring([{ ...fresh, activeFrom: new Date(Date.now() + 1e6) }, old]);
    const ahead = emailColumn({ serializer: rotated, search: { ...search, keys: bothSearchKeys } });
    const behind = emailColumn({
      serializer: serializerFor([], { keys: staged(nextKey, key) }),
      search: { ...search, keys: staged(bothSearchKeys.currentKey(), searchKey) },
    });
    const { at } = await users([ahead.sealSync('a')]);
    expect(await behind.migrate(at)).toEqual(counts(1, 0, 0, 0));
  });

  test('keeps each binding to a row, and makes them with bindRows', async () => {
    const { at, cells } = await users([
      email.sealSync('a', { row: 1 }),
      email.sealSync('b'),
      email.sealSync('c', { row: 1 }),
    ]);
    expect(await later.migrate({ ...at, onError() {} })).toEqual(counts(3, 0, 2, 1));
    const [first, second] = await cells();
    expect([later.openSync(first, { row: 1 }), later.openSync(second)]).toEqual(['a', 'b']);
    expect(await later.migrate({ ...at, bindRows: true, onError() {} })).toEqual(counts(3, 0, 1, 1));
    expect(later.openSync((await cells())[1], { row: 2 })).toBe('b');
  });

  test('beside bound cells, it seals plaintext only when it is told how', async () => {
    const { at, cells, insert } = await users(['a', 'b', 'c', email.sealSync('d', { row: 4 })]);
    const before = await cells();
    await rejects(email.migrate(at), 'ERR_USAGE');
    expect(await cells()).toEqual(before);
    await email.migrate({ ...at, bindRows: true });
    await insert(5, 'e');
    await email.migrate({ ...at, bindRows: false });
    const [first, , , , last] = await cells();
    expect([email.openSync(first, { row: 1 }), email.openSync(last)]).toEqual(['a', 'e']);
  });

  test('binds no cell to an empty key, which open would refuse', async () => {
    const { db, query } = await open();
    await query(
      "CREATE TABLE t (id varchar(9) PRIMARY KEY, v text); INSERT INTO t VALUES ('', 'a'), ('k', 'b')",
    );
    const at = { db, table: 't', column: 'v', primaryKey: 'id', bindRows: true, onError() {} };
    expect(await email.migrate(at)).toEqual(counts(2, 1, 0, 1));
    expect(await query("SELECT v FROM t WHERE id = ''")).toEqual([{ v: 'a' }]);
  });

  test('takes keys past 2^53 exactly', async () => {
    const { at, insert, cells } = await users([]);
    const ids = [1n, 2n, 3n].map((offset) => 2n ** 53n + offset);
    for (const id of ids) await insert(id, `v${id}`);
    await email.migrate({ ...at, batchSize: 1, bindRows: true });
    expect((await cells()).map((cell, index) => email.openSync(cell, { row: ids[index] }))).toEqual(
      ids.map((id) => `v${id}`),
    );
  });

  test('parses plaintext with the readPlaintext function, and rotates without the classes', async () => {
    const notes = columnNamed('notes', { readPlaintext: JSON.parse });
    const { at, values } = await users(['{"a":1}', notes.sealSync(new Box(1, 2))]);
    await notes.migrate(at);
    const classless = serializerFor([], { keys: new Keyring([nextKey, key]) });
    expect(await columnNamed('notes', { serializer: classless }).migrate(at)).toEqual(counts(2, 0, 2, 0));
    expect(await values(columnNamed('notes', { serializer: rotated }))).toEqual([{ a: 1 }, new Box(1, 2)]);
  });

  test.each([
    'Mixed Case',
    'a"; DROP TABLE users; --',
    "it's",
    'a.b',
    '$1 ? :x',
    'select',
    'é\n`\\',
    '__proto__',
    'key0',
    'value',
    'next',
    'page',
  ])('takes %j as a name', async (name) => {
    const { db, query, cells } = await users(['untouched']);
    for (const [column, first] of [
      [name, `${name}2`],
      [`${name}2`, name],
    ]) {
      const table = identifier(column);
      await query(
        `CREATE TABLE ${table} (${identifier(first)} varchar(9), n int, ${table} text, PRIMARY KEY (${identifier(first)}, n))`,
      );
      await query(`INSERT INTO ${table} VALUES ('k''', 2, 'a'), ('k''', 10, 'b'), ('z', 1, 'c')`);
      const at = { db, table: column, column, primaryKey: [first, 'n'], batchSize: 1 };
      expect(await email.migrate({ ...at, where: { [first]: "k'" } })).toEqual(counts(2, 2, 0, 0));
      expect(await email.keyUsage(at)).toEqual({ k1: 2, '(plaintext)': 1 });
    }
    expect(await cells()).toEqual(['untouched']);
  });

  test("migrates one tenant's rows, and passes over an erased tenant's", async () => {
    const { tenants, current, options } = tenancy();
    const column = emailColumn(options);
    const { at, query, cells } = await users(['a', 'b'], "email text, tenant text DEFAULT 'acme'");
    await query("UPDATE users SET tenant = 'bolt' WHERE id = 2");
    const own = { ...at, where: { tenant: 'acme' } };
    const running = column.migrate(own);
    current.tenant = 'bolt';
    await running;
    current.tenant = 'acme';
    const id = await tenants.rotate('acme');
    expect(await column.migrate(own)).toEqual(counts(1, 0, 1, 0));
    expect(await column.keyUsage(at)).toEqual({ [id]: 1, '(plaintext)': 1 });
    await tenants.erase('acme');
    expect(await column.migrate(own)).toEqual(counts(1, 0, 0, 0));
    expect(await cells()).toEqual([expect.stringMatching(CELL), 'b']);
  });

  test.each([
    [{ table: 'missing' }, 'ERR_STORAGE'],
    [{ column: 'missing' }, 'ERR_STORAGE'],
    [{ where: { missing: 1 } }, 'ERR_STORAGE'],
    [{ primaryKey: 'writes' }, 'ERR_STORAGE'],
    [{ primaryKey: 'optional' }, 'ERR_STORAGE'],
    [{ primaryKey: 'email' }, 'ERR_USAGE'],
    [{ primaryKey: [] }, 'ERR_USAGE'],
    [{ where: { id: undefined } }, 'ERR_USAGE'],
    [{ where: 'id = 1' }, 'ERR_USAGE'],
    [{ batchSize: 0 }, 'ERR_USAGE'],
    [{ db: {} }, 'ERR_USAGE'],
    [{ colum: 'email' }, 'ERR_USAGE'],
  ])('refuses %j', async (change, code) => {
    const { at, cells } = await users(['a', 'b'], 'email text, optional int UNIQUE');
    await rejects(email.migrate({ ...at, ...change }), code);
    await rejects(email.keyUsage({ ...at, ...change }), code);
    expect(await cells()).toEqual(['a', 'b']);
  });
}

/** Once for each database. `query` also takes parameters here. */
export function databaseSuite(open) {
  const users = (values, definition) => usersIn(open, values, definition);

  test('loses no write of two other processes, and finishes after a kill', async () => {
    const { url, at, query } = await users(Array.from({ length: 1500 }, (_, index) => `user${index + 1}`));
    const env = {
      OLD_KEYS: entryOf(key),
      NEW_KEYS: [nextKey, key].map(entryOf).join(),
      SEARCH_KEYS: entryOf(searchKey),
    };
    const worker = (job, share = '') => start('test/columns/worker.mjs', [job, url, 'users', share], env);
    const writers = [worker('write', '0'), worker('write', '1')];
    for (const writer of writers) await writer.line();
    const doomed = worker('migrate');
    await doomed.line();
    expect(await doomed.kill()).toBe('SIGKILL');
    expect(await later.keyUsage(at)).toHaveProperty('(plaintext)');
    expect(await worker('migrate').exited).toBe(0);
    for (const writer of writers) writer.say('stop');
    for (const writer of writers) expect(await writer.exited).toBe(0);

    // The writers stand for old code, whose last writes may have come after the migration.
    await later.migrate({ ...at, batchSize: 500 });
    const rows = await query('SELECT id, email, writes FROM users ORDER BY id');
    expect(rows.some(({ writes }) => writes > 0)).toBe(true);
    expect(rows.map((row) => later.openSync(row.email))).toEqual(
      rows.map(({ id, writes }) => `user${id}${'+'.repeat(writes)}`),
    );
    expect(await later.keyUsage({ ...at, batchSize: 500 })).toEqual({ k2: 1500 });
  });

  /** The ids that a condition of the dialect finds, and how. */
  async function find({ dialect, query, plan }, method, texts) {
    const values = [];
    const bind = (value) => (values.push(value), dialect.name === 'postgres' ? `$${values.length}` : '?');
    const sql = `SELECT id FROM users WHERE ${dialect[method]('email', texts, bind)}`;
    return { ids: (await query(sql, values)).map(({ id }) => Number(id)), plan: await plan(sql, values) };
  }

  test('a search uses the blind index', async () => {
    const table = await users(Array.from({ length: 1000 }, (_, index) => `User${index + 1}`));
    await email.migrate({ ...table.at, batchSize: 500 });
    await table.addUniqueIndex();
    await table.query(`ANALYZE ${table.kind === 'mysql' ? 'TABLE' : ''} users`);
    const terms = await emailColumn({ search: { ...search, keys: bothSearchKeys } }).searchTerms('USER7');
    expect(await find(table, 'hasTerm', terms)).toEqual({
      ids: [7],
      plan: expect.stringMatching(/(?:Index Scan (?:using|on)|SEARCH users USING INDEX|range) sealpack_/),
    });
    expect((await find(table, 'hasTerm', [])).ids).toEqual([]);
    if (table.kind === 'mysql') expect((await find(table, 'hasText', ['a'])).plan).not.toMatch(/ALL/);
  });

  test('a search for plaintext is exact', async () => {
    const table = await users(['ada', 'ADA', 'ada ', 'adä', '"\'\\,%😀']);
    expect((await find(table, 'hasText', ['ada', '"\'\\,%😀'])).ids).toEqual([1, 5]);
  });

  test('the CHECK takes cells and NULL only', async () => {
    const { kind, query } = await open();
    const { check } = dialects[kind];
    await query(`CREATE TABLE t (a text, b text, CHECK (${check('a', true)}), CHECK (${check('b', false)}))`);
    const insert = async (...values) => query(`INSERT INTO t VALUES (${values.map(quoted)})`);
    const [a, b] = [email.sealSync('a'), columnNamed('b').sealSync('b')];
    await insert(a, b);
    await insert(null, null);
    for (const row of [
      ['', b],
      [b, b],
      [a, 'plain'],
      [a, b.toLowerCase()],
    ])
      await expect(insert(...row)).rejects.toThrow(/constraint/i);
  });

  test('finds the indexes that it needs, and takes no other for them', async () => {
    const { dialect, query } = await users([]);
    const [name, column] = ['a "b`, (c', 'E-"mail`, x'];
    const table = { table: name };
    expect(await dialect.indexes(query, table)).toBeUndefined();
    await query(`CREATE TABLE ${identifier(name)} (org int, ${identifier(column)} varchar(500) UNIQUE)`);
    const blind = { column, isBlind: true };
    const plain = { table, isUnique: false, parts: [blind] };
    const compound = { table, isUnique: true, parts: [{ column: 'org', isBlind: false }, blind] };
    const unique = { ...plain, isUnique: true };
    async function found() {
      const existing = await dialect.indexes(query, table);
      return [plain, compound, unique].map((wanted) => hasIndex(existing, wanted));
    }
    await query(
      createIndex(dialect, {
        ...unique,
        parts: [{ column: 'email', isBlind: true }],
        table: { table: 'users' },
      }),
    );
    await query(createIndex(dialect, unique).replace('32)', '31)').replace('sealpack_', 'short_'));
    if (dialect.name !== 'mysql') await query(createIndex(dialect, { ...unique, where: 'org > 1' }));
    expect(await found()).toEqual([false, false, false]);
    await query(createIndex(dialect, plain));
    await query(createIndex(dialect, compound));
    expect(await found()).toEqual([true, true, false]);
    await query(createIndex(dialect, unique));
    expect(await found()).toEqual([true, true, true]);
  });

  test('search and a unique index can be added to a column that is already encrypted', async () => {
    const before = columnNamed('users.email');
    const table = await users(['Ada', 'Bob'].map((value) => before.sealSync(value)));
    const { at, addUniqueIndex, insert, values } = table;
    await expect(addUniqueIndex()).rejects.toThrow(/unique|duplicate/i);
    await email.migrate(at);
    // The code without search still runs.
    await insert(3, before.sealSync('Cy'));
    expect(await values(before)).toEqual(['Ada', 'Bob', 'Cy']);
    expect(await email.migrate(at)).toEqual(counts(3, 0, 1, 0));
    expect(await email.searchKeyUsage(at)).toEqual({ s1: 3 });
    await addUniqueIndex();
    await expect(async () => insert(4, email.sealSync('CY'))).rejects.toThrow(/unique|duplicate/i);
    expect((await find(table, 'hasTerm', await email.searchTerms('bob'))).ids).toEqual([2]);
  });

  test('the command migrates', async () => {
    const { url, values } = await users(['Ada', 'bob']);
    const env = {
      SEALPACK_STORE_URL: url,
      SEALPACK_KEYS: entryOf(key),
      SEALPACK_SEARCH_KEYS: entryOf(searchKey),
    };
    const flags = 'column migrate --table users --column email --normalize lowercase'.split(' ');
    for (const sealed of [2, 0]) {
      expect(await cli(flags, { env, cwd: `${root}test/servers` })).toMatchObject({
        status: 0,
        stdout: `2 scanned, ${sealed} sealed, 0 rotated, 0 failed\n`,
      });
    }
    expect(await values()).toEqual(['Ada', 'bob']);
  });
}

/** Migrates through a batch, a row that changed and a refused row. `log` returns all that the server was sent. */
export async function expectNoPlaintextIn(table, log) {
  const secrets = [1, 2, 3].map((number) => `${number}-${randomUUID()}`);
  const { at, insert, query, addUniqueIndex } = table;
  await addUniqueIndex();
  for (const [index, secret] of secrets.entries()) await insert(index + 1, secret);
  await insert(4, email.sealSync(secrets[2]));
  const before = (await log()).length;
  const column = interrupted(() => query('UPDATE users SET email = upper(email) WHERE id = 1'));
  expect(await column.migrate({ ...at, onError() {} })).toEqual(counts(4, 2, 1, 1));
  const text = (await log()).slice(before).toLowerCase();
  expect(text).toContain(email.searchTermsSync(secrets[1])[0]);
  for (const secret of [...secrets, secrets[0].toUpperCase()]) {
    const digests = ['md5', 'sha1', 'sha256'].map((name) => createHash(name).update(secret).digest('hex'));
    for (const form of [secret.toLowerCase(), Buffer.from(secret).toString('hex'), ...digests])
      expect(text).not.toContain(form);
  }
}
