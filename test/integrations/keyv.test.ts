import fc from 'fast-check';
import Keyv from 'keyv';
import { expect, test, vi } from 'vitest';
import { KeyvSealed } from '../../src/integrations/keyv.js';
import { SealedStore, memoryBackend } from '../../src/store/index.js';
import { Box, rejects, serializerFor, sleep } from '../support/setup.js';

const storeOn = (backend = memoryBackend()) =>
  new SealedStore({ serializer: serializerFor(), backend, namespace: 'cache' });
const keyvOn = (store, options) => new Keyv({ ...new KeyvSealed(store).keyvOptions, ...options });

test('keeps Maps, bigints and instances under real Keyv', async () => {
  const keyv = keyvOn(storeOn());
  const value = { map: new Map([[1n, new Box(new Date(1), 2n ** 70n)]]) };
  expect(await keyv.set('a', value)).toBe(true);
  expect(await keyv.get('a')).toStrictEqual(value);
  expect(await keyv.get(['a', 'b'])).toStrictEqual([value, undefined]);
  expect([await keyv.has('a'), await keyv.delete('a'), await keyv.delete('a'), await keyv.has('a')]).toEqual([
    true,
    true,
    false,
    false,
  ]);
});

test("expires entries, and clears only its own Keyv's namespace", async () => {
  const store = storeOn();
  const [one, other] = ['one', 'other'].map((namespace) => keyvOn(store, { namespace }));
  await Promise.all([one.set('a', 1), other.set('a', 2, 0), other.set('brief', 3, 5)]);
  await one.clear();
  await sleep(20);
  expect([await one.get('a'), await other.get('a'), await other.has('brief')]).toEqual([undefined, 2, false]);
});

test('lets an outage through, and reports it even under the defaults of Keyv', async () => {
  const backend = memoryBackend();
  const [strict, plain] = [keyvOn(storeOn(backend)), new Keyv(new KeyvSealed(storeOn(backend)))];
  await plain.set('json', { a: 1 });
  expect(await plain.get('json')).toEqual({ a: 1 });
  vi.spyOn(backend, 'get').mockRejectedValue(new Error('down'));
  await rejects(strict.get('a'), 'ERR_STORAGE');
  await rejects(strict.get(['a']), 'ERR_STORAGE');
  const listener = vi.fn();
  await plain.on('error', listener).get('a');
  expect(listener.mock.lastCall[0].code).toBe('ERR_STORAGE');
});

test('two Keyvs on one adapter keep their namespaces apart in clear', async () => {
  const options = new KeyvSealed(storeOn()).keyvOptions;
  const [a, b] = ['a', 'a:b'].map((namespace) => new Keyv({ ...options, namespace }));
  const both = () => Promise.all([a.get('k'), b.get('k')]);
  await Promise.all([a.set('k', 'A'), b.set('k', 'B')]);
  await a.clear();
  expect(await both()).toEqual([undefined, 'B']);
  await a.set('k', 'A');
  await b.clear();
  expect(await both()).toEqual(['A', undefined]);
});

test.each([
  ['a', 'b'],
  ['b', 'a'],
])('entries that the first release labelled alike are cleared apart: %s, then %s', async (first, second) => {
  const store = storeOn();
  for (const name of 'ab') await store.set(`${name}:k`, { namespace: 'b', data: { value: name } });
  await store.set('c:k', { namespace: 'c', data: { value: 'c' } });
  const adapter = new KeyvSealed(store);
  const keyvs = { a: new Keyv({ ...adapter.keyvOptions, namespace: 'a' }) };
  keyvs.b = new Keyv({ ...adapter.keyvOptions, namespace: 'b' });
  await keyvs[first].clear();
  expect([await keyvs[first].has('k'), await keyvs[second].get('k')]).toEqual([false, second]);
  await keyvs[second].clear();
  expect(await store.keyUsage()).toEqual({ k1: 1 });
  expect(await keyvOn(store, { namespace: 'c' }).get('k')).toBe('c');
});

test('clear refuses to guess between Keyvs that share a bare adapter, and the cure works', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const store = storeOn();
  const adapter = new KeyvSealed(store);
  const [a, b] = ['a', 'b'].map((namespace) => new Keyv(adapter, { namespace, throwOnErrors: true }));
  expect(warn.mock.lastCall[1].code).toBe('SEALPACK_KEYV_SHARED');
  await Promise.all([a.set('k', 'A'), b.set('k', 'B')]);
  await rejects(a.clear(), 'ERR_USAGE');
  warn.mockRestore();
  await new Keyv(new KeyvSealed(store), { namespace: 'a' }).clear();
  expect([await a.get('k'), await b.get('k')]).toEqual([undefined, 'B']);
});

test('a refused clear is reported, though Keyv swallows the error', async () => {
  const [warn, onError] = [vi.spyOn(process, 'emitWarning').mockImplementation(() => {}), vi.fn()];
  const store = new SealedStore({
    serializer: serializerFor(),
    backend: memoryBackend(),
    namespace: 'n',
    onError,
  });
  const adapter = new KeyvSealed(store);
  for (const keyv of ['a', 'b'].map((namespace) => new Keyv(adapter, { namespace }))) await keyv.clear();
  warn.mockRestore();
  expect(onError.mock.calls.map(([error]) => error.code)).toEqual(['ERR_USAGE', 'ERR_USAGE']);
});

function unprefixed(store, ...namespaces) {
  const options = new KeyvSealed(store).keyvOptions;
  return namespaces.map((namespace) => new Keyv({ ...options, namespace, useKeyPrefix: false }));
}

test('without useKeyPrefix, each namespace has its own value of a key', async () => {
  const operation = fc.record({
    call: fc.constantFrom('set', 'set', 'delete', 'clear'),
    by: fc.nat(2),
    key: fc.constantFrom('k', 'other:k'),
  });
  const property = fc.asyncProperty(fc.array(operation, { minLength: 15 }), async (operations) => {
    const keyvs = unprefixed(storeOn(), 'a', 'b', undefined);
    const models = keyvs.map(() => new Map());
    for (const [value, { call, by, key }] of operations.entries()) {
      const [answer, expected] = [await keyvs[by][call](key, value), models[by][call](key, value)];
      if (call === 'delete') expect(answer).toBe(expected);
      expect(await Promise.all(keyvs.map((keyv) => keyv.get(key)))).toEqual(
        models.map((model) => model.get(key)),
      );
    }
  });
  await fc.assert(property, { seed: 7, numRuns: 30 });
});

test('without useKeyPrefix, racing namespaces keep their values, and an old one does not come back', async () => {
  const clock = { time: Date.now() };
  const serializer = serializerFor([], { now: () => clock.time });
  const store = new SealedStore({ serializer, backend: memoryBackend(), namespace: 'cache' });
  const [a, b] = unprefixed(store, 'a', 'b');
  await Promise.all([a.set('k', 'A'), b.set('k', 'B')]);
  expect([await a.get('k'), await b.get('k')]).toEqual(['A', 'B']);
  await a.set('later', 'A', 60_000);
  await a.set('later', 'A');
  await b.set('later', 'B');
  clock.time += 60_001;
  expect([await a.get('later'), await a.delete('later')]).toEqual(['A', true]);
  await b.set('later', 'brief', 60_000);
  clock.time += 60_001;
  expect(await b.get('later')).toBeUndefined();
});

test('without useKeyPrefix, a key stays where the first release has it', async () => {
  const store = storeOn();
  await store.set('k', { namespace: 'b', data: { value: 'old' } });
  const [a] = unprefixed(store, 'a');
  expect(await a.get('k')).toBe('old');
  await a.set('k', 'new');
  expect((await store.get('k')).data.value).toBe('new');
});

test('a Keyv that changes its namespace, and the adapter itself, still clear', async () => {
  const adapter = new KeyvSealed(storeOn());
  const keyv = new Keyv(adapter.keyvOptions);
  keyv.namespace = 'renamed';
  for (const clear of [() => keyv.clear(), () => adapter.clear()]) {
    await keyv.set('k', 1);
    await clear();
    expect(await keyv.has('k')).toBe(false);
  }
});
