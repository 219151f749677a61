import { randomUUID } from 'node:crypto';
import { promisify } from 'node:util';
import { RedisStore } from 'connect-redis';
import { Redis } from 'ioredis';
import pg from 'pg';
import { createClient, createCluster } from 'redis';
import { afterAll, describe, expect, test, vi } from 'vitest';
import { toDocument } from '../../src/index.js';
import { SessionStore } from '../../src/integrations/express-session.js';
import { SealedStore, postgresBackend, redisBackend } from '../../src/store/index.js';
import { expressApp, switchable } from '../integrations/session-apps.js';
import { processSuite } from '../store/process-suite.js';
import { CASES } from '../support/cases.js';
import { describeValue } from '../support/describe.js';
import { Box, cli, codeOf, entryOf, key, nextKey, rejects, serializerFor, sleep } from '../support/setup.js';
import { relayTo } from './relay.js';

const { REDIS_URL, REDIS_CLUSTER_URL, POSTGRES_URL } = process.env;
const serializer = serializerFor();
const pool = new pg.Pool({ connectionString: POSTGRES_URL });
const redis = await createClient({ url: REDIS_URL }).connect();
const cluster = createCluster({ rootNodes: [{ url: REDIS_CLUSTER_URL }] });
await cluster.connect();
afterAll(() => Promise.all([pool.end(), redis.close(), cluster.close()]));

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
    expect(await onStore('rotate', url)).toMatchObject({ scanned: 50, rotated: 50, failed: 0 });
    expect(await store.keyUsage()).toEqual({ k2: 50 });
  });
});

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
