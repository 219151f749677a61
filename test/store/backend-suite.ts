// The one suite that every backend passes. `open` gives a backend on an empty or shared store.
import { randomUUID } from 'node:crypto';
import { describe, expect, test, vi } from 'vitest';
import { Keyring, inspect } from '../../src/index.js';
import { SealedStore } from '../../src/store/index.js';
import {
  Box,
  SECRET,
  collect,
  holds,
  nextKey,
  rejects,
  rotatedKeys,
  serializerFor,
  sleep,
} from '../support/setup.js';

const bytes = (...values) => Uint8Array.from(values);
const hash = (letter) => String(letter).padStart(43, 'h');

export function backendSuite(open) {
  function setUp() {
    const backend = open();
    // Quotes and wildcards must stay text.
    const namespace = `n'"*?[x]\\%_ ${randomUUID()}`;
    const onError = vi.fn();
    const storeOn = (options, on = backend) =>
      new SealedStore({ serializer: serializerFor([Box], options), backend: on, namespace, onError });
    const entries = async (name = namespace) => (await collect(backend.scan(name))).flat();
    const raw = async (key) => ((record) => record && [...record])(await backend.get(namespace, key));
    return {
      backend,
      namespace,
      onError,
      storeOn,
      entries,
      raw,
      store: storeOn(),
      rotating: storeOn({ keys: rotatedKeys }),
    };
  }

  describe('as a backend', () => {
    test('keeps any bytes until they are deleted', async () => {
      const { backend, namespace, raw } = setUp();
      await backend.set(namespace, hash('a'), bytes(0, 255, 0xc3, 0x28));
      expect(await raw(hash('a'))).toEqual([0, 255, 0xc3, 0x28]);
      expect([
        await backend.delete(namespace, hash('a')),
        await backend.delete(namespace, hash('a')),
        await raw(hash('a')),
      ]).toEqual([true, false, undefined]);
    });

    test('swaps only what it was told to expect', async () => {
      const { backend, namespace, raw } = setUp();
      const swap = (expected, next) =>
        backend.swap(namespace, hash('a'), expected && bytes(expected), next && bytes(next), undefined);
      const steps = [
        [1, 2, false],
        [undefined, 1, true],
        [undefined, 2, false],
        [2, 3, false],
        [1, 2, true],
        [1, undefined, false],
      ];
      for (const [expected, next, swapped] of steps) expect(await swap(expected, next)).toBe(swapped);
      expect(await raw(hash('a'))).toEqual([2]);
      expect([await swap(2, undefined), await swap(2, 3), await raw(hash('a'))]).toEqual([
        true,
        false,
        undefined,
      ]);
    });

    test('treats an expired entry as absent, and a swap keeps or replaces the expiry', async () => {
      const { backend, namespace, raw, entries } = setUp();
      for (const name of ['kept', 'extended', 'cleared', 'set again'])
        await backend.set(namespace, hash(name), bytes(1), 1000);
      expect(await backend.swap(namespace, hash('kept'), bytes(1), bytes(2), 'keep')).toBe(true);
      await backend.swap(namespace, hash('extended'), bytes(1), bytes(2), 8.64e15);
      await backend.swap(namespace, hash('cleared'), bytes(1), bytes(2), undefined);
      await backend.set(namespace, hash('set again'), bytes(2));
      await sleep(1050);
      expect((await entries()).map(({ key }) => key).toSorted()).toEqual(
        ['extended', 'cleared', 'set again'].map(hash).toSorted(),
      );
      expect([
        await raw(hash('kept')),
        await backend.swap(namespace, hash('kept'), bytes(2), bytes(3), 'keep'),
      ]).toEqual([undefined, false]);
      expect(await backend.swap(namespace, hash('kept'), undefined, bytes(4), undefined)).toBe(true);
      await backend.purge();
      expect(await entries()).toHaveLength(4);
    });

    test('scans one namespace, in pages', async () => {
      const { backend, namespace } = setUp();
      await Promise.all(
        Array.from({ length: 700 }, (_, index) => backend.set(namespace, hash(index), bytes(1))),
      );
      for (const other of [`${namespace}:child`, namespace.replace('*', 'zz')])
        await backend.set(other, hash('other'), bytes(1));
      const pages = await collect(backend.scan(namespace));
      expect(new Set(pages.flat().map(({ key }) => key))).toEqual(
        new Set(Array.from({ length: 700 }, (_, index) => hash(index))),
      );
      expect(Math.max(...pages.map((page) => page.length))).toBeLessThan(400);
    });

    test('lists the namespaces that have an entry', async () => {
      const { backend, namespace } = setUp();
      for (const name of ['', ':child', ':deleted']) await backend.set(namespace + name, hash('a'), bytes(1));
      await backend.set(`${namespace}:expired`, hash('a'), bytes(1), 1);
      await backend.delete(`${namespace}:deleted`, hash('a'));
      await sleep(5);
      const ours = (await backend.namespaces()).filter((name) => name.startsWith(namespace));
      expect(ours.toSorted()).toEqual([namespace, `${namespace}:child`]);
    });

    test('offers shortcuts that agree with its methods, and that a wrapper does not inherit', async () => {
      const { backend, namespace, entries } = setUp();
      const names = [namespace, `${namespace}:child`];
      for (const [index, name] of names.entries()) await backend.set(name, hash('a'), bytes(index));
      const byScan = async (name) => (await entries(name)).map((entry) => ({ ...entry, namespace: name }));
      const all = backend.scanAll ? await collect(backend.scanAll()) : await Promise.all(names.map(byScan));
      const ours = all.flat().filter((entry) => names.includes(entry.namespace));
      expect(new Set(ours.map((entry) => [entry.namespace, entry.key, ...entry.record]))).toEqual(
        new Set(names.map((name, index) => [name, hash('a'), index])),
      );
      expect(['swapMany', 'scanAll', 'source'].filter((name) => name in { ...backend })).toEqual([]);
    });
  });

  describe('under a SealedStore', () => {
    test('holds neither the id nor the secret', async () => {
      const { store, entries } = setUp();
      await store.set('session-id', new Box(1, SECRET));
      const [{ key, record }] = await entries();
      expect([key.includes('session-id'), holds(record, 'session-id'), holds(record, SECRET)]).toEqual([
        false,
        false,
        false,
      ]);
      expect(await store.get('session-id')).toStrictEqual(new Box(1, SECRET));
      expect([await store.delete('session-id'), await store.get('session-id')]).toEqual([true, undefined]);
    });

    test('a record copied to another id or namespace does not open, and is left in place', async () => {
      const { backend, namespace, store, entries, onError } = setUp();
      await store.set('admin', 'root');
      await store.set('guest', 'guest');
      const [one, other] = await entries();
      await backend.set(namespace, one.key, other.record);
      await backend.set(namespace, other.key, one.record);
      await rejects(store.get('guest'), 'ERR_AUTHENTICATION');
      await rejects(
        store.update('guest', () => 1),
        'ERR_AUTHENTICATION',
      );
      expect(await entries()).toHaveLength(2);

      await backend.set(`${namespace}2`, one.key, one.record);
      expect(
        await collect(
          new SealedStore({
            serializer: store.serializer,
            backend,
            namespace: `${namespace}2`,
            onError,
          }).values(),
        ),
      ).toEqual([]);
      expect(onError.mock.calls[0][0].code).toBe('ERR_AUTHENTICATION');
    });

    test("the record's own expiry counts, whatever the backend says", async () => {
      const { store, storeOn } = setUp();
      await store.set('a', 1, { ttl: 60_000 });
      const later = storeOn({ now: () => Date.now() + 60_001 });
      expect([
        await later.get('a'),
        await later.touch('a', { ttl: 60_000 }),
        await later.update('a', (old) => old ?? 'new'),
      ]).toEqual([undefined, false, 'new']);
    });

    test('an unknown key is an error', async () => {
      const { store, storeOn } = setUp();
      await store.set('a', 1);
      await rejects(storeOn({ keys: new Keyring([nextKey]) }).get('a'), 'ERR_KEY_NOT_FOUND');
      expect(await store.get('a')).toBe(1);
    });

    test('update loses no write', async () => {
      const { store, rotating } = setUp();
      await Promise.all(
        Array.from({ length: 60 }, () =>
          rotating.update('count', async (count = 0) => (await sleep(0), count + 1)),
        ),
      );
      expect(await rotating.get('count')).toBe(60);
      expect([await rotating.update('count', () => undefined), await store.get('count')]).toEqual([
        undefined,
        undefined,
      ]);
    });

    test('a read moves a record to the current key; it and update keep the expiry', async () => {
      const { store, rotating, entries } = setUp();
      await store.set('a', 1, { ttl: 1000 });
      const header = async () => inspect((await entries())[0].record);
      const before = await header();
      expect(await rotating.get('a')).toBe(1);
      expect(await header()).toEqual({ ...before, keyId: 'k2' });
      await rotating.update('a', () => 2);
      expect((await header()).expiresAt).toEqual(before.expiresAt);
      await sleep(1050);
      expect(await entries()).toEqual([]);
    });

    describe.each([
      ['a read', (store) => store.get('a')],
      ['rotate', (store) => store.rotate()],
      ['touch', (store) => store.touch('a', { ttl: 60_000 })],
    ])('%s', (_name, action) => {
      test.each([
        ['overwrites a newer write', (store) => store.set('a', 'newer'), 'newer', { k2: 1 }],
        ['brings back a deleted entry', (store) => store.delete('a'), undefined, {}],
      ])('never %s', async (_race, interfere, expected, usage) => {
        const { backend, store, storeOn, rotating } = setUp();
        await store.set('a', 'older');
        const swap = vi
          .fn(backend.swap)
          .mockImplementationOnce(
            async (...parameters) => (await interfere(store), backend.swap(...parameters)),
          );
        await action(storeOn({ keys: rotatedKeys }, { ...backend, swap }));
        expect(swap).toHaveBeenCalled();
        expect(await rotating.keyUsage()).toEqual(usage);
        expect(await rotating.get('a')).toBe(expected);
      });
    });

    test('rotate reports progress, carries on past a bad record, and resumes after a stop', async () => {
      const { backend, namespace, store, rotating, onError, raw } = setUp();
      await Promise.all(Array.from({ length: 600 }, (_, index) => store.set(`id${index}`, index)));
      await backend.set(namespace, hash('bad'), bytes(1, 2, 3));
      const stop = new AbortController();
      await expect(
        rotating.rotate({ signal: stop.signal, onProgress: ({ rotated }) => rotated > 0 && stop.abort() }),
      ).rejects.toMatchObject({ name: 'AbortError' });
      const { k1: left, k2: done } = await store.keyUsage();
      expect([left > 0, done > 0, left + done]).toEqual([true, true, 600]);
      expect(await rotating.rotate()).toEqual({ scanned: 601, rotated: left, failed: 1 });
      expect(await store.keyUsage()).toEqual({ k2: 600, '(unreadable)': 1 });
      expect([onError.mock.lastCall[0].code, await raw(hash('bad'))]).toEqual(['ERR_MALFORMED', [1, 2, 3]]);
      await store.clear();
      expect(await store.keyUsage()).toEqual({});
    });

    test('rotate spares what changes between its read and its write, and keeps each expiry', async () => {
      const { store, storeOn, rotating, entries } = setUp();
      for (const id of ['newer', 'deleted', 'lasting']) await store.set(id, 'older');
      await store.set('brief', 'older', { ttl: 300 });
      let interference;
      async function keyById(id) {
        await (interference ??= Promise.all([store.set('newer', 'newer'), store.delete('deleted')]));
        return rotatedKeys.keyById(id);
      }
      await storeOn({ keys: { currentKey: () => nextKey, keyById } }).rotate();
      await vi.waitFor(async () => expect(await entries()).toHaveLength(2), 20_000);
      expect(await rotating.keyUsage()).toEqual({ k2: 2 });
      expect((await collect(rotating.values())).toSorted()).toEqual(['newer', 'older']);
    });
  });
}
