// What differs between Redis clients: queues that outlive a call, servers that change, and kinds that cannot be driven.
import { randomUUID } from 'node:crypto';
import { Redis } from 'ioredis';
import { createClient } from 'redis';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { SealedStore, redisBackend } from '../../src/store/index.js';
import { codeOf, collect, rejects, serializerFor } from '../support/setup.js';
import { eventually, isReplicating, startClusterOfOne, startRedis, startSentinel } from './own-redis.js';
import { IOREDIS, NODE_REDIS, clientOf, watchWarnings } from './redis-clients.js';
import { relayTo } from './relay.js';

const { REDIS_URL } = process.env;
const storeOn = (backend, namespace, options) =>
  new SealedStore({ serializer: serializerFor([], options), backend, namespace });

async function own(starting) {
  const server = await starting;
  onTestFinished(server.remove);
  return server;
}

describe.each([
  ...Object.keys(NODE_REDIS).flatMap((library) => ['client', 'pool'].map((kind) => [library, kind])),
  ...Object.keys(IOREDIS).map((library) => [library, 'client']),
])('under %s as a %s, a write that timed out', (library, kind) => {
  async function setUp() {
    const relay = await relayTo(REDIS_URL);
    const [client, namespace] = [await clientOf(relay.url, library, kind), randomUUID()];
    const patient = storeOn(redisBackend(client), namespace);
    const backend = redisBackend(client, { timeout: 300 });
    const hash = 'h'.repeat(43);
    await eventually(() => backend.set(namespace, hash, Buffer.from('before')));
    const failWrites = () =>
      Promise.all(
        [
          ...Array.from({ length: 6 }, () => backend.set(namespace, hash, Buffer.from('too late'))),
          backend.swap(namespace, hash, Buffer.from('before'), Buffer.from('too late'), 'keep'),
          backend.delete(namespace, hash),
        ].map((write) => expect(write).rejects.toThrow()),
      );
    async function expectUnchanged() {
      // Enough calls to follow whatever each connection of a pool still had to send.
      await eventually(() => Promise.all(Array.from({ length: 12 }, () => patient.get('other'))));
      expect(String(await eventually(() => backend.get(namespace, hash)))).toBe('before');
    }
    return { relay, backend, namespace, hash, failWrites, expectUnchanged };
  }

  test('in an outage is not sent afterwards', async () => {
    const { relay, backend, namespace, hash, failWrites, expectUnchanged } = await setUp();
    relay.cut();
    await expect(backend.get(namespace, hash)).rejects.toThrow();
    await failWrites();
    await relay.restore();
    await expectUnchanged();
    expect(relay.sent()).not.toContain('too late');
  });

  test.each([
    ['arrives late', (relay) => relay.release()],
    ['is left unanswered by a connection that then breaks', (relay) => (relay.cut(), relay.restore())],
  ])('and %s has no effect', async (_name, recover) => {
    const { relay, failWrites, expectUnchanged } = await setUp();
    relay.hold();
    await failWrites();
    await recover(relay);
    await expectUnchanged();
  });
});

test.each([
  ['node-redis 5.0', 'cluster'],
  ['node-redis 6', 'cluster'],
  ['ioredis 6', 'cluster'],
  ['node-redis 5.0', 'sentinel'],
  ['node-redis 6', 'sentinel'],
])('under %s as a %s, a write that timed out while Redis paused has no effect', async (library, kind) => {
  const server = await own(kind === 'cluster' ? startClusterOfOne() : startRedis());
  const { url } = kind === 'sentinel' ? await own(startSentinel(server.url)) : server;
  const store = storeOn(redisBackend(await clientOf(url, library, kind), { timeout: 300 }), 'n');
  await eventually(() => store.set('a', 'before'));
  await server.call('CLIENT', 'PAUSE', 50_000, 'WRITE');
  await rejects(store.set('a', 'too late'), 'ERR_STORAGE');
  await server.call('CLIENT', 'UNPAUSE');
  expect(await eventually(() => store.get('a'))).toBe('before');
});

describe.each(Object.keys(IOREDIS))('when %s sends a swap again whose answer was lost', (library) => {
  async function incrementOnce(meanwhile) {
    const [relay, namespace] = [await relayTo(REDIS_URL), randomUUID()];
    const store = storeOn(redisBackend(await clientOf(relay.url, library), { timeout: 50_000 }), namespace);
    const direct = storeOn(redisBackend(await clientOf(REDIS_URL)), namespace);
    await store.set('a', 0);
    const change = vi
      .fn((count) => count + 1)
      .mockImplementationOnce((count) => (relay.loseAnswers(), count + 1));
    const outcome = store.update('a', change).catch(({ code }) => code);
    await eventually(async () => expect(await direct.get('a')).toBe(1));
    await meanwhile(direct);
    relay.cut();
    await relay.restore();
    return [await outcome, await direct.get('a')];
  }

  test('the change is made once', async () => {
    expect(await incrementOnce(() => {})).toEqual([1, 1]);
  });

  test('and another write has come between, the call fails', async () => {
    expect(await incrementOnce((direct) => direct.set('a', 10))).toEqual(['ERR_STORAGE', 10]);
  });
});

test("a write goes through after the server's clock has jumped ahead of ours", async () => {
  const store = storeOn(redisBackend(await clientOf(REDIS_URL)), randomUUID());
  await store.set('a', 1);
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() - 3_600_000);
  onTestFinished(() => clock.mockRestore());
  expect([await store.update('a', (count) => count + 1), await store.get('a')]).toEqual([2, 2]);
});

describe('a scan of one server throws', () => {
  async function pausedScan(client) {
    const backend = redisBackend(client);
    const store = storeOn(backend, 'n');
    await Promise.all(Array.from({ length: 600 }, (_, index) => store.set(`id${index}`, index)));
    const scan = backend.scan('n');
    await scan.next();
    return { scan, store };
  }

  test('if it restarted between the pages, which makes the cursor meaningless', async () => {
    const server = await own(startRedis());
    const { scan, store } = await pausedScan(await clientOf(server.url));
    await server.call('SAVE');
    await server.kill();
    await server.start();
    await eventually(() => store.get('id0'));
    await expect(collect(scan)).rejects.toThrow(/during the scan/);
    expect(await store.keyUsage()).toEqual({ k1: 600 });
  });

  test.each(['node-redis 6', 'ioredis 6'])(
    'if a sentinel of %s failed over between the pages',
    async (library) => {
      const master = await own(startRedis());
      const replica = await own(startRedis(`replicaof 127.0.0.1 ${master.port}`));
      await eventually(async () => expect(await isReplicating(replica)).toBe(true));
      const sentinel = await own(startSentinel(master.url));
      const { scan, store } = await pausedScan(await clientOf(sentinel.url, library, 'sentinel'));
      await eventually(async () => expect(await replica.call('DBSIZE')).toBe(600));
      await eventually(() => sentinel.call('SENTINEL', 'FAILOVER', 'main'));
      await eventually(async () => expect((await replica.call('ROLE'))[0]).toBe('master'));
      await master.kill();
      await eventually(async () => expect(await store.keyUsage()).toEqual({ k1: 600 }));
      await expect(collect(scan)).rejects.toThrow(/during the scan/);
    },
  );

  test('if the sentinels have deposed it, and the client has not heard', async () => {
    const [deposed, elected] = [await own(startRedis()), await own(startRedis())];
    const sentinel = await own(startSentinel(deposed.url));
    const stores = [];
    for (const library of Object.keys(IOREDIS)) {
      const store = storeOn(redisBackend(await clientOf(sentinel.url, library, 'sentinel')), library);
      await store.set('a', 1);
      expect(await store.keyUsage()).toEqual({ k1: 1 });
      stores.push(store);
    }
    // The state of a failover before the old master is demoted, which would last only some seconds.
    await sentinel.call('SENTINEL', 'REMOVE', 'main');
    await sentinel.call('SENTINEL', 'MONITOR', 'main', '127.0.0.1', elected.port, 1);
    for (const store of stores) await expect(store.keyUsage()).rejects.toThrow(/another master/);
  });

  test('if it is a replica that has lost its master', async () => {
    const master = await own(startRedis());
    await master.kill();
    const replica = await own(startRedis(`replicaof 127.0.0.1 ${master.port}`));
    await rejects(storeOn(redisBackend(await clientOf(replica.url)), 'n').keyUsage(), 'ERR_STORAGE');
  });
});

test('a Redis user without TIME and INFO can still work, and is told what that gives up', async () => {
  const warnings = watchWarnings();
  const server = await own(
    startRedis('user app on >made-up ~sealpack:* +@read +@write +@scripting +@connection -@dangerous'),
  );
  const client = await clientOf(server.url, 'node-redis 6', 'client', {
    username: 'app',
    password: 'made-up',
  });
  const store = storeOn(redisBackend(client), 'n');
  await store.set('a', 1);
  expect([await store.update('a', (count) => count + 1), await store.keyUsage()]).toEqual([2, { k1: 1 }]);
  expect(warnings()).toEqual(['SEALPACK_REDIS_PERMISSION', 'SEALPACK_REDIS_PERMISSION']);
});

test.each(['node-redis 6', 'ioredis 6'])(
  'under %s, a Redis user without EVAL can still set and delete',
  async (library) => {
    watchWarnings();
    const server = await own(startRedis('user app on >made-up ~sealpack:* +@all -@scripting'));
    const client = await clientOf(server.url, library, 'client', { username: 'app', password: 'made-up' });
    const store = storeOn(redisBackend(client), 'n');
    await store.set('a', 1, { ttl: 600_000 });
    expect(await server.call('TTL', ...(await server.call('KEYS', '*')))).toBeGreaterThan(0);
    await rejects(
      store.update('a', () => 2),
      'ERR_STORAGE',
    );
    expect([await store.get('a'), await store.delete('a'), await store.delete('a')]).toEqual([
      1,
      true,
      false,
    ]);
  },
);

test('what cannot be driven is refused at construction', () => {
  const lazy = (options) => new Redis(REDIS_URL, { lazyConnect: true, ...options });
  const unusable = [
    ...Object.values(NODE_REDIS).flatMap((library) => {
      const client = library.createClient({ url: REDIS_URL });
      return [client.legacy(), client.multi()];
    }),
    lazy().pipeline(),
    lazy({ keyPrefix: Buffer.of(0xff) }),
    Promise.resolve(createClient({ url: REDIS_URL })),
    REDIS_URL,
    undefined,
  ];
  for (const client of unusable) expect(codeOf(() => redisBackend(client))).toBe('ERR_USAGE');
  expect(codeOf(() => redisBackend(lazy(), { keyPrefix: 1 }))).toBe('ERR_USAGE');
});
