import Database from 'libsql';
import { afterEach, expect, test, vi } from 'vitest';
import { defineClass } from '../../src/index.js';
import { SealedStore, TokenCache, memoryBackend, sqliteBackend } from '../../src/store/index.js';
import { entryOf, key, rejects, serializerFor } from '../support/setup.js';

afterEach(() => void vi.unstubAllEnvs());
const loading = (value) => () => ({ value, ttl: 60_000 });

test('a client makes the same store as the long form, under the keys in SEALPACK_KEYS', async () => {
  vi.stubEnv('SEALPACK_KEYS', entryOf(key));
  const sqlite = new Database(':memory:');
  await new TokenCache({ sqlite }).get('api', loading('first'));
  const store = new SealedStore({
    serializer: serializerFor(),
    backend: sqliteBackend(sqlite),
    namespace: 'tokens',
  });
  expect(await new TokenCache({ store }).get('api', loading('second'))).toBe('first');
  expect(await new TokenCache({ sqlite, namespace: 'other' }).get('api', loading('third'))).toBe('third');
});

test('keys are read at first use, and their absence is an error that gives the command', async () => {
  vi.stubEnv('SEALPACK_KEYS', undefined);
  const cache = new TokenCache({ sqlite: new Database(':memory:') });
  const load = vi.fn(loading('token'));
  await expect(cache.get('api', load)).rejects.toMatchObject({
    code: 'ERR_KEY_INVALID',
    message: expect.stringMatching(/SEALPACK_KEYS.*sealpack keygen/),
  });
  expect(load).not.toHaveBeenCalled();
  vi.stubEnv('SEALPACK_KEYS', entryOf(key));
  expect(await cache.get('api', load)).toBe('token');
});

test('the serializer has the given allow list, and is strict', async () => {
  vi.stubEnv('SEALPACK_KEYS', entryOf(key));
  const Tokens = defineClass(
    class {
      access = 'a';
    },
    { name: 'Tokens', encrypted: ['access'] },
  );
  const Misspelt = defineClass(
    class {
      access = 'a';
    },
    { name: 'Misspelt', encrypted: ['acess'] },
  );
  const cache = new TokenCache({ sqlite: new Database(':memory:'), allow: [Tokens, Misspelt] });
  await cache.set('api', { value: new Tokens(), ttl: 60_000 });
  expect(await cache.get('api', loading())).toBeInstanceOf(Tokens);
  await expect(cache.set('api', { value: new Misspelt(), ttl: 60_000 })).rejects.toThrow(/acess/);
});

test("a SealedStore takes no function as its serializer, which could keep the first request's tenant", () => {
  const options = { serializer: () => serializerFor(), backend: memoryBackend(), namespace: 'n' };
  expect(() => new SealedStore(options)).toThrow(expect.objectContaining({ code: 'ERR_USAGE' }));
});

test('a given serializer needs no SEALPACK_KEYS', async () => {
  vi.stubEnv('SEALPACK_KEYS', undefined);
  const cache = new TokenCache({ sqlite: new Database(':memory:'), serializer: serializerFor() });
  expect(await cache.get('api', loading('token'))).toBe('token');
});

test.each([
  ['nothing', () => ({})],
  ['two clients', (sqlite) => ({ sqlite, postgres: { query() {} } })],
  ['a client and a store', (sqlite, store) => ({ sqlite, store })],
  ['a store and a namespace', (_, store) => ({ store, namespace: 'other' })],
  ['allow and serializer', (sqlite) => ({ sqlite, allow: [], serializer: serializerFor() })],
  ['a URL for a client', () => ({ redis: 'redis://127.0.0.1:1' })],
  ['an allow list of names', (sqlite) => ({ sqlite, allow: ['Tokens'] })],
])('%s is refused at once', async (_name, optionsOf) => {
  const store = new SealedStore({
    serializer: serializerFor(),
    backend: memoryBackend(),
    namespace: 'tokens',
  });
  await rejects((async () => new TokenCache(optionsOf(new Database(':memory:'), store)))(), 'ERR_USAGE');
});
