import { createPrivateKey } from 'node:crypto';
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import Keyv from 'keyv';
import Database from 'libsql';
import { expect, test } from 'vitest';
import { Keyring, deserializeStream, toDocument } from '../src/index.js';
import { SealedCookie } from '../src/integrations/cookie.js';
import { SessionStore } from '../src/integrations/express-session.js';
import { KeyvSealed } from '../src/integrations/keyv.js';
import { SealedStore, TokenCache, sqliteBackend } from '../src/store/index.js';
import { passphrase, rsaOaep } from '../src/wrappers/index.js';
import { describeValue } from './support/describe.js';
import { collect, root, scratchFolder } from './support/setup.js';
import { box, key, serializerWith } from './support/vectors.js';

const serializer = serializerWith();
const frozen = (name) => join(root, 'test/frozen', name);
const json = (name) => JSON.parse(readFileSync(frozen(name), 'utf8'));

test.each(json('vectors.json').vectors)(
  'vector: $name',
  async ({ record, stream, context = '', value, error }) => {
    const options = { context: Buffer.from(context, 'hex') };
    const read = stream
      ? collect(deserializeStream(serializer, [Buffer.from(stream, 'base64url')], options)).then((values) =>
          values.map((each) => describeValue(each)),
        )
      : serializer.deserialize(record, options).then((result) => describeValue(result));
    if (error) await expect(read).rejects.toMatchObject({ code: error });
    else expect(await read).toEqual(value);
  },
);

test.each(json('documents.json').documents)('document: $name', ({ name, document }) => {
  expect(serializer.deserializeSync(document).hidden).toBe(name);
  expect(JSON.stringify(toDocument(document._sealpack))).toBe(JSON.stringify(document));
});

test.each(json('cookies.json').cookies)('cookie: $name', async ({ name, length, header }) => {
  expect(await new SealedCookie({ serializer, name, ttl: 1 }).read(header)).toStrictEqual({
    status: 'valid',
    value: box(1, 'x'.repeat(length)),
  });
});

test.each([
  ['passphrase.keys', passphrase('frozen sample')],
  ['rsa.keys', rsaOaep({ privateKey: createPrivateKey({ key: json('rsa-key.json'), format: 'jwk' }) })],
])('wrapped keyring: %s', async (name, wrapper) => {
  expect([...(await Keyring.unwrap(readFileSync(frozen(name)), wrapper)).currentKey().secret]).toEqual([
    ...key.secret,
  ]);
});

test('SQLite store', async () => {
  const copy = join(scratchFolder(), 'store.sqlite');
  copyFileSync(frozen('store.sqlite'), copy);
  const backend = sqliteBackend(new Database(copy));
  const store = (namespace) => new SealedStore({ serializer, backend, namespace });
  expect(await store('values').get('clé')).toStrictEqual(box(1, 'secret'));
  expect(await new SessionStore({ store: store('sessions') }).get('sid')).toStrictEqual({
    cookie: { path: '/' },
    user: box(2, 'secret'),
  });
  expect(
    await new TokenCache({ store: store('tokens') }).get('api', () => ({ value: 'loaded again', ttl: 1 })),
  ).toBe('token');
  expect(await new Keyv(new KeyvSealed(store('cache')).keyvOptions).get('key')).toEqual(new Map([[1n, 2]]));
});
