import sodium from 'sodium-native';
import { expect, test, vi } from 'vitest';
import { sodiumEngine } from '../../src/crypto/sodium.js';
import { SUITES } from '../../src/crypto/suites.js';
import { Box, SECRET, codeOf, errorOf, holds, keys, serializerFor } from '../support/setup.js';

const engine = sodiumEngine(sodium);
const fast = serializerFor([Box], { engine });
const plain = serializerFor();
const random = (length) => crypto.getRandomValues(new Uint8Array(length));

test.each([0, 1, 15, 16, 63, 64, 1000, 40_000])('libsodium gives the bytes of noble for %i', (length) => {
  const [key, nonce, associated, data] = [
    random(32),
    random(24),
    [random(7), random(40)],
    random(length + 16),
  ];
  const expected = data.slice();
  engine.createAead(key).seal(nonce, associated, data);
  SUITES[0].portable(key).seal(nonce, associated, expected);
  expect(data).toEqual(expected);
});

test.each([1, 2000, 100_000])('records with %i secrets cross between the engines', (count) => {
  const value = new Box(1, SECRET.repeat(count));
  const options = { context: 'c'.repeat(count) };
  const record = fast.serializeSync(value, options);
  expect(holds(record, SECRET)).toBe(false);
  expect(plain.deserializeSync(record, options)).toEqual(value);
  expect(fast.deserializeSync(plain.serializeSync(value, options), options)).toEqual(value);
});

test('libsodium refuses a change to any byte, and another context', () => {
  const record = fast.serializeSync(new Box(1, SECRET));
  record.forEach((byte, index) => errorOf(() => fast.deserializeSync(record.with(index, byte ^ 1))));
  expect(codeOf(() => fast.deserializeSync(record, { context: 'other' }))).toBe('ERR_AUTHENTICATION');
});

test('libsodium does the work, also under withKeys', () => {
  const encrypt = vi.fn(sodium.crypto_aead_xchacha20poly1305_ietf_encrypt);
  const watched = sodiumEngine({ ...sodium, crypto_aead_xchacha20poly1305_ietf_encrypt: encrypt });
  const serializer = serializerFor([], { engine: watched }).withKeys(keys);
  serializer.serializeSync(1);
  encrypt.mockClear();
  serializer.serializeSync(2);
  expect(encrypt).toHaveBeenCalledTimes(1);
});
