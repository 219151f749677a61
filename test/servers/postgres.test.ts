import { randomUUID } from 'node:crypto';
import pg from 'pg';
import pgOldest from 'pg-oldest';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { SealedStore, postgresBackend } from '../../src/store/index.js';
import { hashId } from '../../src/store/location.js';
import { backendSuite } from '../store/backend-suite.js';
import { cli, codeOf, collect, keys, rejects, rotatedKeys, serializerFor, sleep } from '../support/setup.js';

const connectionString = process.env.POSTGRES_URL;
const opened = [];
afterAll(() => Promise.all(opened.map((each) => each.end())));

function poolOf({ Pool }, level = 'read committed') {
  const options = `-c default_transaction_isolation=${level.replace(' ', '\\ ')}`;
  opened.push(new Pool({ connectionString, options }));
  return opened.at(-1);
}

async function clientOf({ Client }, options) {
  const client = new Client({ connectionString, ...options });
  await client.connect();
  opened.push(client);
  return client;
}

const newTable = () => `t_${randomUUID().replaceAll('-', '')}`;
const pool = poolOf(pg);

function storesOn(db, table = newTable()) {
  const backend = postgresBackend(db, { table });
  const [store, rotating] = [keys, rotatedKeys].map(
    (held) => new SealedStore({ serializer: serializerFor([], { keys: held }), backend, namespace: 'n' }),
  );
  return { table, backend, store, rotating };
}

describe.each([
  ['a Pool', pool],
  ['a Pool at REPEATABLE READ', poolOf(pg, 'repeatable read')],
  ['a Pool at SERIALIZABLE', poolOf(pg, 'serializable')],
  ['a Client', await clientOf(pg)],
  ['a Pool of pg 8.0', poolOf(pgOldest)],
  ['a Client of pg 8.0', await clientOf(pgOldest)],
])('%s', (_name, db) => {
  backendSuite(() => postgresBackend(db));

  test('makes its table once when many start together, and purges expired rows', async () => {
    const table = newTable();
    const backends = Array.from({ length: 10 }, () => postgresBackend(db, { table }));
    await Promise.all(
      backends.map((backend, index) =>
        backend.set('n', `key${index}`, Uint8Array.of(1), index === 0 ? undefined : 1),
      ),
    );
    await sleep(5);
    expect(await backends[0].purge()).toBe(9);
  });

  test('fails no call when writes, deletes and rotations race', async () => {
    const { store, rotating } = storesOn(db);
    const calls = Array.from({ length: 40 }, (_, index) => [
      store.set(`id${index % 3}`, index),
      rotating.update('count', (count = 0) => count + 1),
      index % 5 === 0 ? rotating.rotate() : store.delete(`id${index % 7}`),
    ]);
    await Promise.all(calls.flat());
    expect(await rotating.get('count')).toBe(40);
  });
});

test('a Client gets one query at a time, also from several backends', async () => {
  const client = await clientOf(pg);
  const query = client.query.bind(client);
  let [running, most] = [0, 0];
  client.query = (...parameters) => {
    most = Math.max(most, ++running);
    return query(...parameters).finally(() => running--);
  };
  await Promise.all(
    [storesOn(client), storesOn(client)].flatMap(({ store }) => [store.set('a', 1), store.get('b')]),
  );
  expect(most).toBe(1);
});

test("a race lost in the application's own transaction is reported as that, so that it can start again", async () => {
  const client = await clientOf(pg);
  const { table, store } = storesOn(client);
  await store.set('a', 1);
  await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ');
  onTestFinished(() => client.query('ROLLBACK'));
  await store.get('a');
  await storesOn(pool, table).store.set('a', 2);
  await expect(store.set('a', 3)).rejects.toMatchObject({ code: 'ERR_STORAGE', cause: { code: '40001' } });
});

test('a write that timed out while it waited for a connection is not sent later', async () => {
  const narrow = new pg.Pool({ connectionString, max: 1, connectionTimeoutMillis: 2000 });
  opened.push(narrow);
  const { store } = storesOn(narrow);
  await store.set('a', 'before');
  const busy = await narrow.connect();
  await rejects(store.set('a', 'too late'), 'ERR_STORAGE');
  busy.release();
  expect(await store.get('a')).toBe('before');
});

test('a rotation waits for a locked row without holding up the others', async () => {
  const { table, store, rotating } = storesOn(pool);
  for (const id of ['a', 'b', 'c']) await store.set(id, id);
  const locker = await clientOf(pg);
  await locker.query(`BEGIN; SELECT FROM ${table} LIMIT 1 FOR UPDATE`);
  const rotation = rotating.rotate();
  await vi.waitFor(async () => expect(await store.keyUsage()).toEqual({ k1: 1, k2: 2 }), 20_000);
  await locker.query('COMMIT');
  expect(await rotation).toEqual({ scanned: 3, rotated: 3, failed: 0 });
});

test('records of several megabytes rotate whole', async () => {
  const { store, rotating } = storesOn(pool);
  const values = ['a', 'b', 'c', 'd', 'e'].map((letter) => letter.repeat(1_500_000));
  for (const value of values) await store.set(value[0], value);
  expect((await rotating.rotate()).rotated).toBe(5);
  expect((await collect(rotating.values())).toSorted().join() === values.join()).toBe(true);
});

describe('under row-level security', () => {
  /** Two records, and a role that the policy applies to. */
  async function restricted(policy) {
    const { table, store } = storesOn(pool);
    for (const id of ['seen', 'hidden']) await store.set(id, id);
    const role = `role_${table}`;
    await pool.query(`CREATE ROLE ${role} LOGIN; GRANT ALL ON ${table} TO ${role};
      ALTER TABLE ${table} ENABLE ROW LEVEL SECURITY;
      CREATE POLICY one_row ON ${table} ${policy} USING (id_hash = '${hashId('n', 'seen')}')`);
    const url = Object.assign(new URL(connectionString), { username: role }).href;
    return { ...storesOn(await clientOf(pg, { connectionString: url }), table), role, url };
  }

  test('a count or a rotation is an error, and the application still sees its own rows', async () => {
    const { table, role, url, backend, store, rotating } = await restricted('FOR ALL');
    for (const call of [() => store.keyUsage(), () => rotating.rotate(), () => backend.namespaces()])
      await expect(call()).rejects.toMatchObject({
        code: 'ERR_STORAGE',
        message: expect.stringContaining('BYPASSRLS'),
      });
    expect(await cli(['store', 'usage', url, '--table', table])).toMatchObject({ status: 1, stdout: '' });
    expect([await rotating.get('seen'), await collect(rotating.values())]).toEqual(['seen', ['seen']]);
    await pool.query(`ALTER ROLE ${role} BYPASSRLS`);
    expect(await store.keyUsage()).toEqual({ k1: 1, k2: 1 });
  });

  test('a scan notices a policy that begins to apply between its pages', async () => {
    const { role, backend } = await restricted('FOR ALL');
    await pool.query(`ALTER ROLE ${role} BYPASSRLS`);
    const scan = backend.scan('n');
    await scan.next();
    await pool.query(`ALTER ROLE ${role} NOBYPASSRLS`);
    await rejects(collect(scan), 'ERR_STORAGE');
  });

  test('a write that no policy allows is an error, and is not tried for ever', async () => {
    const { store, rotating } = await restricted('FOR SELECT');
    await rejects(
      store.update('seen', () => 'changed'),
      'ERR_STORAGE',
    );
    expect(await rotating.get('seen')).toBe('seen');
  });
});

test('a table that went with a rollback is made again', async () => {
  const client = await clientOf(pg);
  const { store } = storesOn(client);
  await client.query('BEGIN');
  for (const id of ['a', 'b']) await store.set(id, 1);
  await client.query('ROLLBACK');
  await store.set('c', 1);
  expect(await store.keyUsage()).toEqual({ k1: 1 });
});

test('a client that does not give bytea as bytes is refused, and counts nothing as unreadable', async () => {
  for (const Kind of [pg.Pool, pg.Client])
    expect(codeOf(() => postgresBackend(new Kind({ connectionString, binary: true })))).toBe('ERR_USAGE');
  const { store } = storesOn(await clientOf(pg, { types: { getTypeParser: () => String } }));
  await store.set('a', 1);
  await rejects(store.keyUsage(), 'ERR_USAGE');
});

test('namespaces fails with ERR_STORAGE', async () => {
  const ended = new pg.Pool({ connectionString });
  await ended.end();
  await rejects(postgresBackend(ended).namespaces(), 'ERR_STORAGE');
});

test('with create: false, a missing table is an error and stays missing', async () => {
  const table = newTable();
  await rejects(postgresBackend(pool, { table, create: false }).namespaces(), 'ERR_STORAGE');
  expect((await pool.query('SELECT to_regclass($1) AS found', [table])).rows).toEqual([{ found: null }]);
});

test('a query method of another library is refused, and never taken for a lost swap', async () => {
  const query = async (sql, values) => ({ rows: (await pool.query(sql, values)).rows });
  expect(codeOf(() => postgresBackend({ query, getRepository() {} }))).toBe('ERR_USAGE');
  await rejects(
    storesOn({ query }).store.update('a', () => 1),
    'ERR_USAGE',
  );
});

test('a page of a scan comes from the index, also before the table has statistics', async () => {
  const table = newTable();
  const query = vi.fn((sql, values) => pool.query(sql, values));
  const backend = postgresBackend({ query }, { table });
  await backend.purge();
  await pool.query(`ALTER TABLE ${table} SET (autovacuum_enabled = false);
    INSERT INTO ${table} SELECT 'n', md5(n::text), repeat('x', 400)::bytea FROM generate_series(1, 20000) n`);
  await backend.scan('n')[Symbol.asyncIterator]().next();
  const [sql, values] = query.mock.lastCall;
  const plan = JSON.stringify((await pool.query(`EXPLAIN ${sql}`, values)).rows);
  expect(plan).toContain('Index Scan');
  expect(plan).not.toContain('Sort');
});
