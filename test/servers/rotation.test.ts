import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { Keyring } from '../../src/index.js';
import { SealedStore, postgresBackend, redisBackend } from '../../src/store/index.js';
import pg from 'pg';
import { Cluster } from 'ioredis';
import { entryOf, key, nextKey, serializerFor, start } from '../support/setup.js';

const COUNT = 100_000;
const { REDIS_CLUSTER_URL, POSTGRES_URL } = process.env;
const env = { SEALPACK_KEYS: `${entryOf(nextKey)},${entryOf(key)}`, NODE_OPTIONS: '--expose-gc' };

test.for([
  [
    'Redis Cluster',
    REDIS_CLUSTER_URL.replace('redis:', 'cluster:'),
    () => new Cluster([REDIS_CLUSTER_URL]),
    redisBackend,
    'quit',
  ],
  ['PostgreSQL', POSTGRES_URL, () => new pg.Pool({ connectionString: POSTGRES_URL }), postgresBackend, 'end'],
])(
  '100,000 records on %s rotate under writes, deletes and a kill',
  { timeout: 900_000 },
  async ([, url, connect, backendOf, close]) => {
    const [client, namespace] = [connect(), randomUUID()];
    const storeUnder = (only) =>
      new SealedStore({
        serializer: serializerFor([], { keys: new Keyring([only]) }),
        backend: backendOf(client),
        namespace,
      });
    const seeding = storeUnder(key);
    for (let first = 0; first < COUNT; first += 500) {
      await Promise.all(
        Array.from({ length: 500 }, (_, offset) =>
          seeding.set(String(first + offset), { id: first + offset, round: 0, token: 'x'.repeat(300) }),
        ),
      );
    }

    const worker = (role, share = '') =>
      start('test/servers/rotation-worker.mjs', [role, url, namespace, String(COUNT), share], env);
    const until = async (job, done) => {
      for (;;) {
        const report = JSON.parse(await job.line());
        if (done(report)) return report;
      }
    };
    const writers = [worker('write', '0'), worker('write', '1')];
    for (const writer of writers) expect(await writer.line()).toBe('writing');
    const killed = worker('rotate');
    await until(killed, ({ rotated }) => rotated > 15_000);
    await killed.kill();
    const { rotated, failed, heaps } = await until(worker('rotate'), (report) => report.heaps);

    const changes = {};
    for (const writer of writers) {
      writer.say('stop');
      Object.assign(changes, JSON.parse(await writer.line()));
    }
    const expected = Array.from({ length: COUNT }, (_, id) => (id in changes ? changes[id] : 0));
    const found = expected.map(() => null);
    const checking = storeUnder(nextKey);
    for await (const { id, round } of checking.values()) found[id] = round;

    expect(expected.flatMap((round, id) => (found[id] === round ? [] : [id]))).toEqual([]);
    expect(await checking.keyUsage()).toEqual({ k2: expected.filter((round) => round !== null).length });
    expect([failed, rotated > 0, Object.keys(changes).length > 100]).toEqual([0, true, true]);
    // The records alone come to 45 MB.
    const growth = Math.max(...heaps) - heaps[0];
    expect(growth).toBeLessThan(10e6);
    await checking.clear();
    await client[close]();
  },
);
