import { randomUUID } from 'node:crypto';
import Keyv from 'keyv';
import pg from 'pg';
import { createClient, createCluster } from 'redis';
import { afterAll, describe, expect, test } from 'vitest';
import { KeyvSealed } from '../../src/integrations/keyv.js';
import { SealedStore, TokenCache, postgresBackend, redisBackend } from '../../src/store/index.js';
import { tokenModel } from '../tokens/token-model.js';
import { oneTimeProvider } from '../tokens/token-parts.js';
import { released } from '../support/released.js';
import { entryOf, key, rejects, serializerFor, sleep } from '../support/setup.js';

const { REDIS_URL, REDIS_CLUSTER_URL, POSTGRES_URL } = process.env;
const pool = new pg.Pool({ connectionString: POSTGRES_URL });
const redis = await createClient({ url: REDIS_URL }).connect();
const cluster = createCluster({ rootNodes: [{ url: REDIS_CLUSTER_URL }] });
await cluster.connect();
afterAll(() => Promise.all([pool.end(), redis.close(), cluster.close()]));

describe.each([
  ['PostgreSQL', () => postgresBackend(pool)],
  ['Redis', () => redisBackend(redis)],
  ['Redis Cluster', () => redisBackend(cluster)],
])('%s', (_name, open) => tokenModel(open, 25));

describe.each(['1.0', '1.1'])('beside release %s', async (version) => {
  const old = { ...(await released('index.js', version)), ...(await released('store/index.js', version)) };
  const { KeyvSealed: OldKeyvSealed } = await released('integrations/keyv.js', version);

  function stores() {
    const clock = { time: Date.now() };
    const [namespace, now] = [randomUUID(), () => clock.time];
    const serializer = new old.Serializer({ keys: old.Keyring.parse(entryOf(key)), now });
    return {
      clock,
      before: new old.SealedStore({ serializer, backend: old.redisBackend(redis), namespace }),
      after: new SealedStore({
        serializer: serializerFor([], { now }),
        backend: redisBackend(redis),
        namespace,
        onError() {},
      }),
    };
  }

  function caches() {
    const { clock, before, after } = stores();
    const provider = oneTimeProvider();
    const load = (previous) => sleep(20).then(() => ({ value: provider.refresh(previous), ttl: 600_000 }));
    const [older, newer] = [new old.TokenCache({ store: before }), new TokenCache({ store: after })];
    return {
      clock,
      provider,
      older,
      newer,
      numberFrom: async (cache) => (await cache.get('api', load)).number,
    };
  }

  test("each reads and refreshes the other's tokens, and they share the lease", async () => {
    const { clock, older, newer, numberFrom } = caches();
    expect([await numberFrom(older), await numberFrom(newer)]).toEqual([1, 1]);
    clock.time += 600_000;
    expect([await numberFrom(newer), await numberFrom(older)]).toEqual([2, 2]);
    for (let number = 3; number < 13; number++) {
      clock.time += 600_000;
      const racers = number % 2 ? [older, newer] : [newer, older];
      expect(await Promise.all(racers.map(numberFrom))).toEqual([number, number]);
    }
  });

  test('it refreshes from a token that was expired, had no ttl, or was stored as a plain copy', async () => {
    const { provider, older, newer, numberFrom } = caches();
    await numberFrom(older);
    await newer.expire('api');
    expect(await numberFrom(older)).toBe(2);

    await newer.expire('api');
    await rejects(
      newer.get('api', (previous) => ({ value: provider.refresh(previous) })),
      'ERR_USAGE',
    );
    expect(await numberFrom(older)).toBe(4);

    await newer.expire('api');
    const withMethod = (previous) => ({
      value: { ...provider.refresh(previous), claims() {} },
      ttl: 600_000,
    });
    await rejects(newer.get('api', withMethod), 'ERR_UNSERIALIZABLE');
    expect([await numberFrom(older), await numberFrom(newer)]).toEqual([6, 6]);
  });

  test('it refreshes an entry that we have paused, and that ends the pause', async () => {
    const { clock, older, newer, numberFrom } = caches();
    await numberFrom(older);
    clock.time += 600_000;
    for (let call = 0; call < 5; call++)
      await newer.get('api', () => Promise.reject(new Error('busy'))).catch(() => {});
    await rejects(numberFrom(newer), 'ERR_REFRESH_PAUSED');
    expect([await numberFrom(older), await numberFrom(newer)]).toEqual([2, 2]);
    await newer.expire('api');
    expect(await numberFrom(newer)).toBe(3);
  });

  test('what two of its Keyvs stored through one adapter is cleared apart, and it reads ours', async () => {
    const { before, after } = stores();
    const pairOn = (adapter) =>
      ['a', 'b'].map((namespace) => new Keyv({ ...adapter.keyvOptions, namespace }));
    const [[oldA, oldB], [a, b]] = [pairOn(new OldKeyvSealed(before)), pairOn(new KeyvSealed(after))];
    await Promise.all([oldA.set('k', 'A'), oldB.set('k', 'B')]);
    await b.clear();
    expect([await a.get('k'), await oldA.get('k'), await b.get('k')]).toEqual(['A', 'A', undefined]);
    await b.set('k', 'new');
    await a.clear();
    expect([await a.get('k'), await oldB.get('k')]).toEqual([undefined, 'new']);
  });
});
