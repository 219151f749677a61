import { createServer } from 'node:http';
import { expect, test } from 'vitest';
import { inspect } from '../../src/index.js';
import { SealedCookie } from '../../src/integrations/cookie.js';
import { Box, codeOf, listen, rejects, serializerFor } from '../support/setup.js';

const cookieWith = (options) =>
  new SealedCookie({ serializer: serializerFor(), name: 'sid', ttl: 60_000, ...options });
const cookie = cookieWith();
const sentBack = (setCookies) =>
  setCookies
    .map((each) => each.split(';')[0])
    .filter((pair) => !pair.endsWith('='))
    .join('; ');

test('encrypts everything, with safe attributes', async () => {
  const [header, ...rest] = await cookie.write(new Box('open', 2));
  expect([header.replace(/=[^;]+/, '=…'), rest]).toEqual([
    'sid=…; Max-Age=60; Path=/; HttpOnly; Secure; SameSite=Lax',
    [],
  ]);
  expect(inspect(sentBack([header]).slice(4)).clear).toBe('[encrypted]');
  expect(await cookie.read(`a=%zz; ${sentBack([header])}; b`)).toStrictEqual({
    status: 'valid',
    value: new Box('open', 2),
  });
});

test('tells absent, expired and invalid apart, and throws on an outage', async () => {
  const header = sentBack(await cookie.write(1));
  for (const absent of [undefined, null, '', 'other=1', 'sid='])
    expect(await cookie.read(absent)).toEqual({ status: 'absent' });
  expect(
    await cookieWith({ serializer: serializerFor([], { now: () => Date.now() + 60_001 }) }).read(header),
  ).toEqual({ status: 'expired' });
  expect(await cookie.read('sid=rubbish')).toMatchObject({
    status: 'invalid',
    error: { code: 'ERR_MALFORMED' },
  });
  expect(await cookieWith({ name: 'admin' }).read(header.replace('sid', 'admin'))).toMatchObject({
    status: 'invalid',
    error: { code: 'ERR_AUTHENTICATION' },
  });
  const down = () => Promise.reject(new Error('down'));
  await rejects(
    cookieWith({ serializer: serializerFor([], { keys: { currentKey: down, keyById: down } }) }).read(header),
    'ERR_KEY_PROVIDER',
  );
});

test('keeps each part within 4,096 bytes, at every size around a split', async () => {
  for (let length = 2880; length < 2960; length++) {
    const parts = await cookie.write('x'.repeat(length));
    expect(Math.max(...parts.map((part) => part.length))).toBeLessThanOrEqual(4096);
    expect((await cookie.read(sentBack(parts))).value).toHaveLength(length);
  }
});

test('clears stale parts, is not misled by them, and notices a missing one', async () => {
  const long = await cookie.write('x'.repeat(8000));
  expect(long).toHaveLength(3);
  const short = await cookie.write('short', sentBack(long));
  expect(short.slice(1).map((each) => each.split('; Path')[0])).toEqual([
    'sid.1=; Max-Age=0',
    'sid.2=; Max-Age=0',
  ]);
  expect((await cookie.read(sentBack([short[0], ...long.slice(1)]))).value).toBe('short');
  expect((await cookie.read(sentBack(long.slice(0, 2)))).status).toBe('invalid');
  expect(cookie.clear(sentBack(long)).map((each) => each.split('; Path')[0])).toEqual(
    ['sid', 'sid.1', 'sid.2'].map((name) => `${name}=; Max-Age=0`),
  );
});

test('the largest cookie passes a real server, and a larger one is refused', async () => {
  const address = await listen(
    createServer((request, response) =>
      cookie.read(request.headers.cookie).then(({ value }) => response.end(value)),
    ),
  );
  const response = await fetch(address, {
    headers: { cookie: sentBack(await cookie.write('x'.repeat(9050))) },
  });
  expect(await response.text()).toHaveLength(9050);
  await rejects(cookie.write('x'.repeat(9200)), 'ERR_LIMIT');
});

test.each([
  { name: 'a;b' },
  { ttl: undefined },
  { path: '/\r\nSet-Cookie: a=b' },
  { domain: 'a; b' },
  { httponly: false },
  { sameSite: 'none', secure: false },
  { name: '__Host-a', path: '/a' },
])('refuses %j', (options) => expect(codeOf(() => cookieWith(options))).toBe('ERR_USAGE'));
