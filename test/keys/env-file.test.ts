// What Node's own loader makes of a keyring in a .env file.
import { parseEnv } from 'node:util';
import { afterEach, expect, test, vi } from 'vitest';
import { Keyring, Serializer } from '../../src/index.js';
import { entryOf, errorOf, key, nextKey, serializerFor } from '../support/setup.js';

afterEach(() => vi.unstubAllEnvs());

function readWith(file) {
  vi.stubEnv('SEALPACK_KEYS', parseEnv(file).SEALPACK_KEYS);
  const serializer = new Serializer({ keys: Keyring.fromEnv() });
  serializer.serializeSync(1);
  return serializer.deserializeSync(serializerFor().serializeSync('old'));
}

test.each([
  ['a comment', '# sealpack keyring'],
  ['a staged key', `${entryOf(nextKey)}@2999-01-01T00:00:00Z`],
  ['a new key', entryOf(nextKey)],
])('a keyring of several lines that starts with %s needs quotes, and the error says so', (_, first) => {
  const keyring = `${first}\n${entryOf(key)}`;
  expect(readWith(`SEALPACK_KEYS="${keyring}"\n`)).toBe('old');
  expect(errorOf(() => readWith(`SEALPACK_KEYS=${keyring}\n`)).message).toMatch(
    /\.env file.*several lines.*quotes/,
  );
});

test('a missing variable gives the command that makes a key', () => {
  expect(errorOf(() => readWith('OTHER=1')).message).toMatch(
    /^SEALPACK_KEYS: it is not set.*npx sealpack keygen/,
  );
});
