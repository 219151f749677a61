import { describe, expect, test, vi } from 'vitest';
import { Keyring, inspect } from '../../src/index.js';
import { SealedStore, memoryBackend } from '../../src/store/index.js';
import { key, nextKey, rejects, rotatedKeys, serializerFor } from '../support/setup.js';

function setUp(options, backend = memoryBackend()) {
  const serializer = serializerFor([], options);
  return {
    backend,
    store: new SealedStore({ serializer, backend, namespace: 's' }),
  };
}

/** Runs `action` just before the backend's next swap. */
function beforeSwap(backend, action) {
  const { swap } = backend;
  vi.spyOn(backend, 'swap').mockImplementationOnce(async (...parameters) => {
    await action();
    return swap(...parameters);
  });
}

describe('expiresAt', () => {
  test.each([
    ['set', (store, options) => store.set('a', 1, options)],
    ['update', (store, options) => store.update('a', () => 1, options)],
    ['touch', (store, options) => store.touch('a', options)],
  ])('%s ends the entry at that time, in the record and in the backend', async (_name, write) => {
    let time = 1_000_000;
    const { store, backend } = setUp({ now: () => time });
    await store.set('a', 1);
    const writes = [vi.spyOn(backend, 'set'), vi.spyOn(backend, 'swap')];
    await write(store, { expiresAt: new Date(1_060_000) });
    const [call] = writes.flatMap((spy) => spy.mock.calls);
    expect([+inspect(call.at(-2)).expiresAt, call.at(-1)]).toEqual([1_060_000, 60_000]);
    expect(await store.get('a')).toBe(1);
    await write(store, { expiresAt: new Date(time - 1) });
    expect(await store.get('a')).toBeUndefined();
    await rejects(write(store, { expiresAt: new Date(NaN) }), 'ERR_USAGE');
    await rejects(write(store, { expiresAt: new Date(), ttl: 5 }), 'ERR_USAGE');
  });
});

describe('clear(where)', () => {
  test('spares an entry that was written after it was tested', async () => {
    const { store, backend } = setUp();
    await store.set('a', 'stale');
    beforeSwap(backend, () => store.set('a', 'fresh'));
    await store.clear(() => true);
    expect(await store.get('a')).toBe('fresh');
  });

  test('spares an entry that was written under another key after it was tested', async () => {
    const { store, backend } = setUp();
    await store.set('a', 'stale');
    beforeSwap(backend, () => setUp({ keys: rotatedKeys }, backend).store.set('a', 'fresh'));
    const { store: clearing } = setUp({ keys: rotatedKeys }, backend);
    await clearing.clear(() => true);
    expect(await clearing.get('a')).toBe('fresh');
  });

  test('waits for the answer of an async condition', async () => {
    const { store } = setUp();
    for (const value of [0, 1]) await store.set(`id${value}`, value);
    await store.clear(async (value) => value === 0);
    expect([await store.get('id0'), await store.get('id1')]).toEqual([undefined, 1]);
  });

  test('deletes an entry that only moved to another key meanwhile', async () => {
    const { backend, store: before } = setUp();
    const { store } = setUp({ keys: rotatedKeys }, backend);
    await before.set('a', 'stale');
    beforeSwap(backend, () => store.rotate());
    await store.clear((value) => value === 'stale');
    expect(await store.get('a')).toBeUndefined();
  });
});

test('a read moves no record back from a key that this machine holds as staged', async () => {
  const { backend, store: ahead } = setUp({ keys: rotatedKeys });
  const staged = new Keyring([{ ...nextKey, activeFrom: new Date(Date.now() + 600_000) }, key]);
  const { store: behind } = setUp({ keys: staged }, backend);
  await behind.set('old', 1);
  await ahead.set('new', 2);
  expect([await behind.get('new'), await behind.keyUsage()]).toEqual([2, { k1: 1, k2: 1 }]);
});
