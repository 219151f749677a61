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
