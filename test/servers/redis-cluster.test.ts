// Whole, or an error: scans of a cluster with replicas, while it changes.
import { randomUUID } from 'node:crypto';
import { afterAll, describe, expect, test } from 'vitest';
import { keyInSlot } from '../../src/store/backends/redis/cluster-layout.js';
import { SealedStore, redisBackend } from '../../src/store/index.js';
import { collect, keys, rejects, rotatedKeys, serializerFor } from '../support/setup.js';
import { eventually, startCluster } from './own-redis.js';
import { IOREDIS, NODE_REDIS, clientOf, watchWarnings } from './redis-clients.js';

const COUNT = 300;
const cluster = await startCluster();
const { shards } = cluster;
afterAll(cluster.remove);

const connect = (library, kind = 'cluster', options = {}) =>
  clientOf(shards[0].master.url, library, kind, options);

/** A filled store for each library, so that one change to the cluster tests them all. */
async function filledStores(libraries = [...Object.keys(NODE_REDIS), ...Object.keys(IOREDIS)]) {
  await cluster.settled();
  const namespace = randomUUID();
  const storeOn = (backend, held = rotatedKeys) =>
    new SealedStore({ serializer: serializerFor([], { keys: held }), backend, namespace });
  const stores = [];
  for (const library of libraries) {
    const client = await connect(library);
    const backend = redisBackend(client, { timeout: 20_000 });
    const impatient = storeOn(redisBackend(client, { timeout: 1000 }));
    stores.push({ library, client, backend, store: storeOn(backend), impatient, namespace });
  }
  const filling = storeOn(stores[0].backend, keys);
  await Promise.all(Array.from({ length: COUNT }, (_, index) => filling.set(`id${index}`, index)));
  for (const { master, replica } of shards) {
    await eventually(async () => expect(await replica.call('DBSIZE')).toBe(await master.call('DBSIZE')));
  }
  await expectWhole(stores);
  return stores;
}

async function expectWhole(stores, usage = { k1: COUNT }) {
  for (const { library, store } of stores) expect(await store.keyUsage(), library).toEqual(usage);
}

function expectErrors(stores, message) {
  return Promise.all(
    stores.flatMap(({ library, impatient }) =>
      [impatient.keyUsage(), impatient.rotate()].map((call) =>
        expect(call, library).rejects.toMatchObject({
          code: 'ERR_STORAGE',
          message: expect.stringMatching(message),
        }),
      ),
    ),
  );
}

/** Each scan has given its first page, and waits. */
async function pausedScans(stores) {
  const scans = stores.map(({ backend, namespace }) => backend.scan(namespace));
  await Promise.all(scans.map((scan) => scan.next()));
  return scans;
}

async function slotOfAnEntry(master, namespace) {
  const [key] = await master.call('KEYS', `*${namespace}*`);
  return master.call('CLUSTER', 'KEYSLOT', key);
}

const closeConnections = ({ master }) => master.call('CLIENT', 'KILL', 'TYPE', 'normal');

describe('a scan is whole', () => {
  test('after a master has closed its idle connections', async () => {
    const stores = await filledStores();
    await shards[1].master.call('CONFIG', 'SET', 'timeout', 1);
    await eventually(() => {
      for (const { client } of stores.filter(({ library }) => library === 'ioredis 6')) {
        expect(client.nodes('master')).toHaveLength(2);
      }
    });
    await shards[1].master.call('CONFIG', 'SET', 'timeout', 0);
    await expectWhole(stores);
    await closeConnections(shards[2]);
    expect(await stores.at(-1).store.rotate()).toEqual({ scanned: COUNT, rotated: COUNT, failed: 0 });
    await expectWhole(stores, { k2: COUNT });
  });

  test('when connections close between its pages', async () => {
    const stores = await filledStores(['ioredis 5.0', 'ioredis 6']);
    for (const { client, backend, namespace } of stores) {
      const seen = new Set();
      for await (const page of backend.scan(namespace)) {
        for (const { key } of page) seen.add(key);
        await closeConnections(shards[1]);
        await eventually(() => {
          const open = client.nodes('master').filter(({ status }) => status === 'ready');
          expect(open.map(({ options }) => options.port)).not.toContain(shards[1].master.port);
        });
      }
      expect(seen.size).toBe(COUNT);
    }
  });

  test('after a failover that the client has not heard of', async () => {
    const stores = await filledStores();
    await cluster.failOver(shards[1]);
    await cluster.settled();
    await expectWhole(stores);
  });
});

describe('a scan throws', () => {
  test('while a master is down, and is whole again once its replica has taken over', async () => {
    const stores = await filledStores();
    const lost = shards[2].master;
    await lost.kill();
    await expectErrors(stores, /No master .* answers for slot/);
    await cluster.failOver(shards[2], 'TAKEOVER');
    await lost.start();
    await cluster.settled();
    await expectWhole(stores);
  });

  test('if there was a failover between its pages', async () => {
    const stores = await filledStores();
    const scans = await pausedScans(stores.map((each) => ({ ...each, backend: redisBackend(each.client) })));
    await cluster.failOver(shards[0]);
    await cluster.settled();
    await Promise.all(scans.map((scan) => expect(collect(scan)).rejects.toThrow()));
  });

  test('while a slot is moving, and if one has moved between its pages', async () => {
    const stores = await filledStores();
    const scans = await pausedScans(stores);
    const [from, to] = [shards[2].master, shards[0].master];
    const finish = await cluster.startMoving(await slotOfAnEntry(from, stores[0].namespace), from, to);
    await expectErrors(stores, /moving slots/);
    await finish();
    await Promise.all(scans.map((scan) => expect(collect(scan)).rejects.toThrow(/during the scan/)));
    await expectWhole(stores);
  });

  test('if a slot has moved away and back between its pages', async () => {
    const stores = await filledStores(['node-redis 6', 'ioredis 6']);
    const scans = await pausedScans(stores);
    const [home, away] = [shards[1].master, shards[0].master];
    const slot = await slotOfAnEntry(home, stores[0].namespace);
    await (
      await cluster.startMoving(slot, home, away)
    )();
    await (
      await cluster.startMoving(slot, away, home)
    )();
    await Promise.all(scans.map((scan) => expect(collect(scan)).rejects.toThrow(/during the scan/)));
  });

  test.each(['node-redis 6', 'ioredis 6'])('through a plain client of %s on one node', async (library) => {
    const backend = redisBackend(await connect(library, 'client'));
    await rejects(
      new SealedStore({ serializer: serializerFor(), backend, namespace: 'n' }).keyUsage(),
      'ERR_STORAGE',
    );
    await expect(backend.namespaces()).rejects.toMatchObject({
      code: 'ERR_STORAGE',
      message: expect.stringContaining('Connect with a cluster client'),
    });
  });
});

test.each(Object.keys(IOREDIS))('%s reads from the master, whatever scaleReads says', async (library) => {
  const client = await connect(library, 'cluster', { scaleReads: 'slave' });
  const store = new SealedStore({
    serializer: serializerFor(),
    backend: redisBackend(client),
    namespace: library,
  });
  for (const { replica } of shards) await replica.call('CONFIG', 'RESETSTAT');
  await store.set('a', 1);
  expect([await store.get('a'), await store.keyUsage()]).toEqual([1, { k1: 1 }]);
  for (const { replica } of shards)
    expect(await replica.call('INFO', 'commandstats')).not.toContain('cmdstat_get');
});

test('keyInSlot agrees with Redis', async () => {
  for (const slot of [0, 5462, 16_383]) {
    expect(await shards[0].master.call('CLUSTER', 'KEYSLOT', keyInSlot(slot))).toBe(slot);
  }
});

test('a scan through one node is an error also for a user who may not run INFO', async () => {
  const { master } = cluster.shards[0];
  await master.call('ACL', 'SETUSER', 'app', 'on', '>made-up', '~*', '+@all', '-info');
  const warnings = watchWarnings();
  for (const library of [...Object.keys(NODE_REDIS), ...Object.keys(IOREDIS)]) {
    const url = master.url.replace('//', '//app:made-up@');
    const backend = redisBackend(await clientOf(url, library, 'client', { enableReadyCheck: false }));
    await expect(backend.namespaces()).rejects.toThrow('one node of a Redis Cluster');
  }
  expect(warnings()).toEqual(['SEALPACK_REDIS_PERMISSION']);
});
