import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { SealedStore, redisBackend } from '../../src/store/index.js';
import { released } from '../support/released.js';
import { key, rejects, rotatedKeys, serializerFor } from '../support/setup.js';
import { clientOf, watchWarnings } from './redis-clients.js';

const { REDIS_URL, REDIS_CLUSTER_URL } = process.env;
const storeOn = (backend, namespace, options) =>
  new SealedStore({ serializer: serializerFor([], options), backend, namespace });

describe.each([
  ['node-redis 6', 'client', false],
  ['node-redis 6', 'pool', false],
  ['node-redis 6', 'cluster', false],
  ['ioredis 5.0', 'client', false],
  ['ioredis 5.0', 'cluster', false],
  ['ioredis 5.11', 'client', true],
  ['ioredis 6', 'client', true],
  ['ioredis 6', 'cluster', true],
  ['iovalkey', 'client', false],
  ['iovalkey', 'cluster', false],
])('the keyPrefix of %s as a %s', (library, kind, isApplied) => {
  const url = kind === 'cluster' ? REDIS_CLUSTER_URL : REDIS_URL;
  const behind = (keyPrefix, options) => clientOf(url, library, kind, { keyPrefix, ...options });

  test('leaves entries where the first release reads and writes them, and warns if it is not applied', async () => {
    const warnings = watchWarnings();
    const [namespace, keyPrefix] = [randomUUID(), `${randomUUID()}[1]:`];
    const client = await behind(keyPrefix);
    const [core, stores] = [await released(), await released('store/index.js')];
    const serializer = new core.Serializer({ keys: new core.Keyring([key]) });
    const before = new stores.SealedStore({ serializer, backend: stores.redisBackend(client), namespace });
    const now = storeOn(redisBackend(client), namespace);
    await before.set('old', 1);
    await now.set('new', 2);
    expect([await now.get('old'), await before.get('new'), await now.keyUsage()]).toEqual([1, 2, { k1: 2 }]);

    const pipelining = await behind(keyPrefix, { enableAutoPipelining: true });
    expect((await storeOn(redisBackend(pipelining), namespace, { keys: rotatedKeys }).rotate()).rotated).toBe(
      2,
    );
    expect((await redisBackend(client).keyPrefixes()).includes(keyPrefix)).toBe(isApplied);
    expect(warnings()).toEqual(isApplied ? [] : ['SEALPACK_REDIS_PREFIX']);
  });

  test('given to redisBackend, keeps two applications apart, in the place that every client finds', async () => {
    const warnings = watchWarnings();
    const [namespace, live, staging] = [randomUUID(), `${randomUUID()}:`, `${randomUUID()}:`];
    const client = await behind(live);
    const store = storeOn(redisBackend(client, { keyPrefix: live }), namespace);
    await store.set('a', 1);
    await storeOn(redisBackend(await behind(staging), { keyPrefix: staging }), namespace).clear();
    const plain = await clientOf(url, 'ioredis 6', kind === 'cluster' ? kind : 'client');
    expect(await storeOn(redisBackend(plain, { keyPrefix: live }), namespace).get('a')).toBe(1);
    expect([await store.keyUsage(), warnings()]).toEqual([{ k1: 1 }, []]);
    // The application's own commands keep their prefix.
    await client.set('own', 'value');
    expect(await plain.get(`${live}own`)).toBe('value');
  });
});

test('keyPrefixes throws at a prefix that is not text, whose entries no count would find', async () => {
  const client = await clientOf(`${REDIS_URL}/10`, 'ioredis 6');
  const backend = redisBackend(client);
  await storeOn(redisBackend(client, { keyPrefix: 'café:' }), 'n').set('a', 1);
  expect(await backend.keyPrefixes()).toEqual(['café:']);
  const [found] = await client.keys('*');
  await client.rename(found, Buffer.from(found, 'latin1'));
  await rejects(backend.keyPrefixes(), 'ERR_STORAGE');
  await rejects(backend.keyPrefixes('n'), 'ERR_STORAGE');
});
