import Database from 'libsql';
import AsyncDatabase from 'libsql/promise';
import { describe, expect, test, vi } from 'vitest';
import { Keyring, SealpackError, generateKey, refreshingKeys } from '../../src/index.js';
import { SealedStore, memoryBackend, sqliteBackend } from '../../src/store/index.js';
import { codeOf, key, keys, nextKey, rejects, rotatedKeys, serializerFor } from '../support/setup.js';

const sqlite = () => sqliteBackend(new Database(':memory:'));
const storeOn = (backend, held, onError) =>
  new SealedStore({ serializer: serializerFor([], { keys: held }), backend, namespace: 'n', onError });

async function fill(backend, held, count, prefix = 'id') {
  const store = storeOn(backend, held);
  for (let index = 0; index < count; index++) await store.set(`${prefix}${index}`, index);
}

describe.each([
  ['one at a time', memoryBackend],
  ['in batches', sqlite],
])('moving records %s', (_name, open) => {
  test('neither a read nor a rotation moves a record back from a staged key', async () => {
    const backend = open();
    await fill(backend, rotatedKeys, 3);
    const staged = { ...nextKey, activeFrom: new Date(Date.now() + 3_600_000) };
    const lagging = storeOn(backend, new Keyring([staged, key]));
    await lagging.set('own', 1);
    expect(await lagging.get('id1')).toBe(1);
    expect(await lagging.rotate()).toEqual({ scanned: 4, rotated: 0, failed: 0 });
    expect(await lagging.keyUsage()).toEqual({ k1: 1, k2: 3 });
  });

  test('nor does a rotation that learns of the staged key from the record', async () => {
    const backend = open();
    await fill(backend, rotatedKeys, 3);
    let source = keys;
    const lagging = storeOn(
      backend,
      refreshingKeys(async () => source),
    );
    await lagging.set('own', 1);
    source = new Keyring([{ ...nextKey, activeFrom: new Date(Date.now() + 3_600_000) }, key]);
    expect(await lagging.rotate()).toEqual({ scanned: 4, rotated: 0, failed: 0 });
  });

  test.each([
    ['k1', 'k2', 'stays'],
    ['k9', 'k10', 'stays'],
    ['2026-10', '2027-01', 'stays'],
    ['k10', 'k9', 'moves'],
    ['2027-01', '2026-10', 'moves'],
    ['new', 'old', 'moves'],
    ['a1', 'b2', 'moves'],
  ])('where %s writes, a record under %s %s when it is read', async (writerId, otherId, fate) => {
    const backend = open();
    const [writer, other] = [generateKey(writerId), generateKey(otherId)];
    await fill(backend, new Keyring([other]), 1);
    const store = storeOn(backend, new Keyring([writer, other]));
    expect(await store.get('id0')).toBe(0);
    expect(await store.keyUsage()).toEqual({ [fate === 'stays' ? otherId : writerId]: 1 });
    await store.rotate();
    expect(await store.keyUsage()).toEqual({ [writerId]: 1 });
  });

  test('a record under an erased key is no failure, and still counts', async () => {
    const [backend, onError] = [open(), vi.fn()];
    await fill(backend, keys, 3);
    await fill(backend, rotatedKeys, 2, 'kept');
    function keyById(id) {
      if (id === 'k1') throw new SealpackError('ERR_KEY_ERASED', 'Erased.');
      return rotatedKeys.keyById(id);
    }
    const store = storeOn(backend, { currentKey: () => nextKey, keyById }, onError);
    expect(await store.rotate()).toEqual({ scanned: 5, rotated: 0, failed: 0 });
    expect(onError).not.toHaveBeenCalled();
    expect(await store.keyUsage()).toEqual({ k1: 3, k2: 2 });
  });
});

test('a record counts while its key provider is down', async () => {
  const backend = memoryBackend();
  await fill(backend, keys, 2);
  const down = () => Promise.reject(new Error('down'));
  expect(await storeOn(backend, { currentKey: down, keyById: down }).keyUsage()).toEqual({ k1: 2 });
});

describe('swapMany', () => {
  test('takes whole pages, and what it passes over goes through swap', async () => {
    const backend = sqlite();
    await fill(backend, keys, 250);
    const swapMany = vi.fn((namespace, swaps) => backend.swapMany(namespace, swaps.slice(1)));
    const swap = vi.fn(backend.swap);
    const store = storeOn({ ...backend, swap, swapMany }, rotatedKeys);
    expect(await store.rotate()).toEqual({ scanned: 250, rotated: 250, failed: 0 });
    expect([swapMany.mock.calls.length, swap.mock.calls.length, await store.keyUsage()]).toEqual([
      2,
      2,
      { k2: 250 },
    ]);
  });

  test('does not go behind the back of a wrapper that replaces swap', async () => {
    const backend = sqlite();
    await fill(backend, keys, 5);
    const swap = vi.fn(backend.swap);
    await storeOn({ ...backend, swap }, rotatedKeys).rotate();
    expect(swap).toHaveBeenCalledTimes(5);
  });

  test.each([3, 500])(
    'fails the rotation of %i records when it fails, and writes nothing more',
    async (count) => {
      const backend = sqlite();
      await fill(backend, keys, count);
      const swapMany = vi.fn(() => Promise.reject(new Error('down')));
      await rejects(storeOn({ ...backend, swapMany }, rotatedKeys).rotate(), 'ERR_STORAGE');
      expect(swapMany).toHaveBeenCalledOnce();
    },
  );
});

test('a SQLite driver that answers later is refused', () => {
  expect(codeOf(() => sqliteBackend(new AsyncDatabase(':memory:', {})))).toBe('ERR_USAGE');
});
