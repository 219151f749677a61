// What migrate and keyUsage promise on every database.
import { expect, onTestFinished, test, vi } from 'vitest';
import { identifier } from '../../src/columns/table.js';
import { Keyring } from '../../src/index.js';
import {
  Box,
  SECRET,
  entryOf,
  key,
  nextKey,
  printed,
  rejects,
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
const quoted = (value) => (value === null ? 'NULL' : `'${value.replaceAll("'", "''")}'`);

/** `open` gives an empty database as `{ db, url, query, plan }`. `query` is synchronous or not. */
export async function usersIn(open, values, definition = 'email text') {
  const database = await open();
  const { db, query } = database;
  await query(`CREATE TABLE users (id bigint PRIMARY KEY, writes int DEFAULT 0, ${definition})`);
  const insert = (id, value) => query(`INSERT INTO users (id, email) VALUES (${id}, ${quoted(value)})`);
  if (values.length > 0)
    await query(
      `INSERT INTO users (id, email) VALUES ${values.map((value, index) => `(${index + 1}, ${quoted(value)})`)}`,
    );
  const cells = async () => (await query('SELECT email FROM users ORDER BY id')).map((row) => row.email);
  return {
    ...database,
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

  test('a search uses the index on the term', async () => {
    const { at, query, plan } = await users(Array.from({ length: 1000 }, (_, index) => `User${index}`));
    await email.migrate({ ...at, batchSize: 500 });
    await query('CREATE UNIQUE INDEX by_term ON users (substr(email, 1, 32))');
    await query('ANALYZE users');
    const terms = await emailColumn({ search: { ...search, keys: bothSearchKeys } }).searchTerms('USER7');
    const find = `SELECT email FROM users WHERE substr(email, 1, 32) IN (${terms.map(quoted)})`;
    expect((await query(find)).map((row) => email.openSync(row.email))).toEqual(['User7']);
    expect(await plan(find)).toMatch(/(?:Index Scan (?:using|on)|SEARCH users USING INDEX) by_term/);
  });

  test('UNIQUE holds before, during and after a rotation of the data key', async () => {
    const { at, query, insert } = await users([...'abcdef'].map((value) => email.sealSync(value)));
    await query('CREATE UNIQUE INDEX by_term ON users (substr(email, 1, 32))');
    async function tryDuplicates() {
      for (const column of [email, later])
        for (const value of 'AF')
          await expect(async () => insert(9, column.sealSync(value))).rejects.toThrow(/unique/i);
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
    const { at, query, cells } = await users([email.sealSync(SECRET), SECRET.toUpperCase(), 'b']);
    await query('CREATE UNIQUE INDEX by_term ON users (substr(email, 1, 32))');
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
    await query("CREATE TABLE t (id text PRIMARY KEY, v text); INSERT INTO t VALUES ('', 'a'), ('k', 'b')");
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
    'é😀\n',
    '__proto__',
    'key0',
    'value',
    'next',
  ])('takes %j as a name', async (name) => {
    const { db, query, cells } = await users(['untouched']);
    for (const [column, first] of [
      [name, `${name}2`],
      [`${name}2`, name],
    ]) {
      const table = identifier(column);
      await query(
        `CREATE TABLE ${table} (${identifier(first)} text, n int, ${table} text, PRIMARY KEY (${identifier(first)}, n))`,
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
