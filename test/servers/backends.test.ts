import { randomUUID } from 'node:crypto';
import { connect, createServer } from 'node:net';
import { promisify } from 'node:util';
import BetterSqlite from 'better-sqlite3';
import { RedisStore } from 'connect-redis';
import { Cluster, Redis } from 'ioredis';
import pg from 'pg';
import { createClient, createCluster } from 'redis';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { toDocument } from '../../src/index.js';
import { SessionStore } from '../../src/integrations/express-session.js';
import { SealedStore, postgresBackend, redisBackend, sqliteBackend } from '../../src/store/index.js';
import { expressApp, switchable } from '../integrations/session-apps.js';
import { backendSuite } from '../store/backend-suite.js';
import { processSuite } from '../store/process-suite.js';
import { CASES } from '../support/cases.js';
import { describeValue } from '../support/describe.js';
import { Box, cli, codeOf, entryOf, key, nextKey, rejects, serializerFor, sleep } from '../support/setup.js';

const { REDIS_URL, REDIS_CLUSTER_URL, POSTGRES_URL } = process.env;
const serializer = serializerFor();
const pool = new pg.Pool({ connectionString: POSTGRES_URL });
const redis = await createClient({ url: REDIS_URL }).connect();
const cluster = createCluster({ rootNodes: [{ url: REDIS_CLUSTER_URL }] });
await cluster.connect();
const ioredis = [
  new Redis(REDIS_URL),
  new Redis(REDIS_URL, { keyPrefix: 'app[1]:' }),
  new Cluster([REDIS_CLUSTER_URL]),
];
afterAll(() =>
  Promise.all([pool.end(), redis.close(), cluster.close(), ...ioredis.map((client) => client.quit())]),
);

describe.each([
  ['better-sqlite3', () => sqliteBackend(new BetterSqlite(':memory:'))],
  ['PostgreSQL', () => postgresBackend(pool)],
  ['node-redis', () => redisBackend(redis)],
  ['node-redis on a cluster', () => redisBackend(cluster)],
  ['ioredis', () => redisBackend(ioredis[0])],
  ['ioredis with a key prefix', () => redisBackend(ioredis[1])],
  ['ioredis on a cluster', () => redisBackend(ioredis[2])],
])('%s', (_name, open) => backendSuite(open));

describe.each([
  ['PostgreSQL', POSTGRES_URL, POSTGRES_URL, () => postgresBackend(pool)],
  ['Redis', REDIS_URL, REDIS_URL, () => redisBackend(redis)],
  [
    'Redis Cluster',
    REDIS_CLUSTER_URL,
    REDIS_CLUSTER_URL.replace('redis:', 'cluster:'),
    () => redisBackend(cluster),
  ],
])('processes on %s', (_name, url, childUrl, open) => {
  processSuite(() => childUrl);

  test('the command line counts and rotates every record', async () => {
    const namespace = randomUUID();
    const store = new SealedStore({ serializer, backend: open(), namespace });
    for (let id = 0; id < 50; id++) await store.set(`id${id}`, id);
    const env = { SEALPACK_KEYS: `${entryOf(nextKey)},${entryOf(key)}`, SEALPACK_STORE_URL: url };
    const onStore = async (...parameters) =>
      JSON.parse((await cli(['store', ...parameters, '--namespace', namespace, '--json'], { env })).stdout);
    expect(await onStore('usage')).toEqual({ k1: 50 });
    expect(await onStore('rotate', url)).toEqual({ scanned: 50, rotated: 50, failed: 0 });
    expect(await store.keyUsage()).toEqual({ k2: 50 });
  });
});

/** A loopback relay to a server, which the test can cut and restore. */
async function relayTo(url) {
  const target = new URL(url);
  const sockets = new Set();
  const relay = createServer((socket) => {
    const onward = connect(target.port, '127.0.0.1');
    for (const each of [socket, onward]) sockets.add(each.on('error', () => {}));
    socket.pipe(onward).pipe(socket);
  });
  const open = (port) => new Promise((resolve) => relay.listen(port, '127.0.0.1', resolve));
  const cut = () => (relay.close(), sockets.forEach((socket) => socket.destroy()));
  await open(0);
  const { port } = relay.address();
  onTestFinished(cut);
  return { url: url.replace(target.port, port), cut, restore: () => open(port) };
}

test.each([
  [
    'node-redis',
    REDIS_URL,
    async (url) =>
      ((client) => [redisBackend(client, { timeout: 500 }), () => client.destroy()])(
        await createClient({ url })
          .on('error', () => {})
          .connect(),
      ),
  ],
  [
    'ioredis',
    REDIS_URL,
    (url) =>
      ((client) => [redisBackend(client, { timeout: 500 }), () => client.disconnect()])(
        new Redis(url).on('error', () => {}),
      ),
  ],
  [
    'pg',
    POSTGRES_URL,
    (url) =>
      ((client) => [postgresBackend(client), () => client.end()])(
        new pg.Pool({ connectionString: url }).on('error', () => {}),
      ),
  ],
])(
  'an outage under %s is an error, and a write that failed in it does not land later',
  async (_name, serverUrl, open) => {
    const relay = await relayTo(serverUrl);
    const [backend, close] = await open(relay.url);
    const store = new SealedStore({ serializer, backend, namespace: randomUUID() });
    await store.set('a', 'before');
    relay.cut();
    await sleep(100);
    await Promise.all(
      [store.get('a'), store.set('a', 'during'), store.keyUsage()].map((call) =>
        rejects(call, 'ERR_STORAGE'),
      ),
    );
    expect((await cli(['store', 'usage', relay.url, '--namespace', 'n'])).stderr).toMatch(/ERR_STORAGE/);
    await relay.restore();
    expect(await vi.waitFor(() => store.get('a'), 20_000)).toBe('before');
    await close();
  },
);

test('PostgreSQL makes its table once when many start together, and purges expired rows', async () => {
  const backends = Array.from({ length: 10 }, () => postgresBackend(pool, { table: 'raced' }));
  await Promise.all(
    backends.map((backend, index) =>
      backend.set('n', `key${index}`, Uint8Array.of(1), index === 0 ? undefined : 1),
    ),
  );
  await sleep(5);
  expect(await backends[0].purge()).toBe(9);
});

test('documents survive a JSONB column, can be queried by name, and are refused once edited', async () => {
  await pool.query('CREATE TABLE documents (name text, body jsonb)');
  for (const [name, build] of Object.entries(CASES)) {
    const { rows } = await pool.query('INSERT INTO documents VALUES ($1, $2) RETURNING body', [
      name,
      toDocument(serializer.serializeSync(new Box(build(), 0))),
    ]);
    expect(describeValue(serializer.deserializeSync(rows[0].body).open)).toEqual(describeValue(build()));
  }
  const { rows } = await pool.query(
    `SELECT name, jsonb_set(body, '{open,z}', '2') AS edited FROM documents WHERE body -> 'open' ->> 'z' = '1'`,
  );
  expect(rows.map(({ name, edited }) => [name, codeOf(() => serializer.deserializeSync(edited))])).toEqual([
    ['key order', 'ERR_AUTHENTICATION'],
  ]);
});

test('a user of connect-redis stays logged in, and the plain session goes', async () => {
  const former = new RedisStore({ client: redis, prefix: 'former:' });
  const deployed = switchable(former);
  const { visit } = await expressApp(deployed.store);
  await visit((session) => (session.user = 'ada'));
  deployed.current = new SessionStore({
    store: new SealedStore({ serializer, backend: redisBackend(redis), namespace: randomUUID() }),
    migrateFrom: former,
  });
  expect([
    await visit(({ user }) => user),
    await redis.keys('former:*'),
    await visit(({ user }) => user),
  ]).toEqual(['ada', [], 'ada']);
  await visit((session) => promisify(session.destroy).call(session));
  expect(await deployed.current.length()).toBe(0);
});
