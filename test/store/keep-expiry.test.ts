import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { SealedStore, memoryBackend } from '../../src/store/index.js';
import { rejects, serializerFor } from '../support/setup.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }));
afterEach(() => void vi.useRealTimers());
const store = new SealedStore({
  serializer: serializerFor(),
  backend: memoryBackend(),
  namespace: 'counters',
});
const count = (id, options) => store.update(id, (total = 0) => total + 1, { ttl: 1000, ...options });

test.each([
  [true, [1, 2, 1, 2, 1]],
  [false, [1, 2, 3, 4, 5]],
])('with keepExpiry %s, a counter that is raised every 600 ms reads %j', async (keepExpiry, expected) => {
  const totals = [];
  while (totals.length < expected.length) {
    totals.push(await count(String(keepExpiry), { keepExpiry }));
    vi.setSystemTime(Date.now() + 600);
  }
  expect(totals).toEqual(expected);
});

test('keepExpiry is true or false, and only update takes it', async () => {
  await rejects(count('a', { keepExpiry: 'yes' }), 'ERR_USAGE');
  await rejects(store.set('a', 1, { ttl: 1, keepExpiry: true }), 'ERR_USAGE');
  await rejects(store.touch('a', { ttl: 1, keepExpiry: true }), 'ERR_USAGE');
});
