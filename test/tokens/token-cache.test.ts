import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { SealedStore, TokenCache, memoryBackend } from '../../src/store/index.js';
import { output, rejects, scratchFolder, serializerFor, sleep } from '../support/setup.js';
import { processSuite } from '../store/process-suite.js';

describe('on a SQLite file', () => processSuite(() => `sqlite:${join(scratchFolder(), 'tokens.db')}`));

describe('in one process', () => {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());
  const pass = (milliseconds) => vi.advanceTimersByTimeAsync(milliseconds);

  function setUp(options) {
    const [backend, onError] = [memoryBackend(), vi.fn()];
    const store = new SealedStore({ serializer: serializerFor(), backend, namespace: 'tokens', onError });
    const load = vi.fn(async (previous = 0) => ({ value: previous + 1, ttl: 600_000 }));
    const cache = new TokenCache({ store, ...options });
    return { backend, store, cache, load, onError, get: () => cache.get('api', load) };
  }

  test('refreshes ahead of expiry, from the previous token', async () => {
    const { get } = setUp({ refreshAhead: 100_000 });
    expect(await get()).toBe(1);
    await pass(499_999);
    expect(await get()).toBe(1);
    await pass(1);
    expect([await get(), await get()]).toEqual([2, 2]);
  });

  test('gives load an expired token too, for its refresh token, until keepExpired', async () => {
    const { get } = setUp({ keepExpired: 1_000_000 });
    await get();
    await pass(1_500_000);
    expect(await get()).toBe(2);
    await pass(1_700_000);
    expect(await get()).toBe(1);
  });

  test('does not refresh a short-lived token on every call', async () => {
    const { get } = setUp({ refreshAhead: 700_000 });
    expect([await get(), await get()]).toEqual([1, 1]);
  });

  test('a failed refresh is not cached, and does not discard a valid token', async () => {
    const { get, load, onError } = setUp();
    const failure = new Error('provider down');
    await get();
    load.mockRejectedValueOnce(failure).mockRejectedValueOnce(failure);
    await pass(590_000);
    expect(await get()).toBe(1);
    expect(onError).toHaveBeenCalledWith(failure);
    await pass(10_000);
    await expect(get()).rejects.toBe(failure);
    expect(await get()).toBe(2);
  });

  test('a slow refresh does not hold up a caller with a valid token', async () => {
    const { get, load } = setUp();
    await get();
    load.mockImplementationOnce(() => sleep(5000).then(() => ({ value: 'slow', ttl: 600_000 })));
    await pass(550_000);
    const during = get();
    await pass(1000);
    expect(await during).toBe(1);
    await pass(4000);
    expect([await get(), load.mock.calls.length]).toEqual(['slow', 2]);
  });

  test('a load under way does not bring back a deleted token', async () => {
    const { get, load, store } = setUp();
    load.mockImplementationOnce(() => sleep(100).then(() => ({ value: 'revoked', ttl: 600_000 })));
    const loading = get();
    await pass(50);
    await new TokenCache({ store }).delete('api');
    await pass(50);
    await loading;
    expect(await get()).toBe(1);
  });

  test('a short outage after the load does not lose the new token', async () => {
    const { get, load, backend } = setUp();
    load.mockImplementationOnce(async () => {
      vi.spyOn(backend, 'swap').mockRejectedValueOnce(new Error('down'));
      return { value: 'only once', ttl: 600_000 };
    });
    const loading = get();
    await pass(200);
    expect([await loading, await get()]).toEqual(['only once', 'only once']);
  });

  test('load must say how long the token is valid', async () => {
    const { cache, get } = setUp();
    await rejects(
      cache.get('api', async () => 'bare token'),
      'ERR_USAGE',
    );
    expect(await get()).toBe(1);
  });
});

test('a script that has finished stays until its token is stored', async () => {
  const script = `import { Keyring, Serializer, generateKey } from 'sealpack';
    import { SealedStore, TokenCache, memoryBackend } from 'sealpack/store';
    const memory = memoryBackend();
    let isDown = false;
    async function swap(...call) {
      if (isDown) throw new Error('down');
      console.log('written');
      return memory.swap(...call);
    }
    const serializer = new Serializer({ keys: new Keyring([generateKey()]) });
    const store = new SealedStore({ serializer, backend: { ...memory, swap }, namespace: 't', onError() {} });
    console.log(await new TokenCache({ store }).get('a', () => ((isDown = true), { value: 'got', ttl: 1e6 })));
    isDown = false;`;
  expect(await output(process.execPath, ['--input-type=module', '-e', script])).toBe(
    'written\ngot\nwritten\n',
  );
});
