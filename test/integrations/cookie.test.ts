import { createServer } from 'node:http';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SealpackError, inspect } from '../../src/index.js';
import { SealedCookie } from '../../src/integrations/cookie.js';
import { cookieJar, requestJar } from '../sessions/cookie-jar.js';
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

test('a stale cookie of the same name hides no valid one, before or after it, whole or split', async () => {
  const past = cookieWith({ serializer: serializerFor([], { now: () => 1 }) });
  const stale = [
    'sid=',
    'sid=rubbish',
    'sid=16.x',
    sentBack(await past.write('old')),
    sentBack(await past.write('o'.repeat(8000))),
  ];
  for (const value of ['new', 'n'.repeat(8000)]) {
    const fresh = sentBack(await cookie.write(value));
    for (const other of [...stale, stale.join('; ')]) {
      expect((await cookie.read(`${other}; ${fresh}`)).value).toBe(value);
      expect((await cookie.read(`${fresh}; ${other}`)).value).toBe(value);
    }
  }
  expect(await cookie.read(stale.join('; '))).toEqual({ status: 'expired' });
});

test('a header full of cookies of its name costs a bounded number of tries', async () => {
  const serializer = serializerFor();
  const tries = vi.spyOn(serializer, 'deserialize');
  const header = Array.from(
    { length: 500 },
    (_, index) => `sid=16.${index}; sid.${(index % 15) + 1}=${index}`,
  ).join('; ');
  expect([(await cookieWith({ serializer }).read(header)).status, tries.mock.calls.length]).toEqual([
    'invalid',
    128,
  ]);
});

test('a cookie under an erased key is absent', async () => {
  const serializer = serializerFor();
  vi.spyOn(serializer, 'deserialize').mockRejectedValue(new SealpackError('ERR_KEY_ERASED', 'Erased.'));
  expect(await cookieWith({ serializer }).read(sentBack(await cookie.write(1)))).toEqual({
    status: 'absent',
  });
});

test('a cookie for the browser session has no Max-Age, and its record still expires', async () => {
  const [header] = await cookieWith({ persistent: false }).write(1);
  expect(header.replace(/=[^;]+/, '=…')).toBe('sid=…; Path=/; HttpOnly; Secure; SameSite=Lax');
  expect(inspect(sentBack([header]).slice(4)).expiresAt - Date.now()).toBeLessThanOrEqual(60_000);
});

test('reads, writes and clears a jar, with all parts', async () => {
  const lazy = cookieWith({ serializer: () => serializerFor() });
  const jar = cookieJar({ other: '1' });
  expect(await lazy.readFrom(jar)).toEqual({ status: 'absent' });
  for (const [length, parts] of [
    [8000, 3],
    [4000, 2],
  ]) {
    await lazy.writeTo(jar, 'x'.repeat(length));
    expect([(await cookie.readFrom(jar)).value.length, jar.names().length]).toEqual([length, parts + 1]);
  }
  expect(jar.sent[0]).toMatchObject({ maxAge: 60, path: '/', httpOnly: true, secure: true, sameSite: 'lax' });
  lazy.clearFrom(jar);
  expect(jar.names()).toEqual(['other']);
  await rejects(lazy.writeTo(requestJar(jar), 1), 'ERR_USAGE');
  await rejects(cookieWith({ serializer: () => ({}) }).write(1), 'ERR_USAGE');
  await rejects(lazy.readFrom(Promise.resolve(jar)), 'ERR_USAGE');
});

test.each([
  [{ name: '__Http-a', httpOnly: false }, 1],
  [{ name: '__http-b', secure: false }, 1],
  [{ name: '__Host-Http-a', httpOnly: false }, 1],
  [{ path: 'app' }, 1],
  [{ path: '/'.padEnd(1025, 'a') }, 1],
  [{ ttl: 401 * 86_400_000 }, 1],
  [{ name: '__Http-c', path: '/'.padEnd(1024, 'a'), ttl: 400 * 86_400_000 }, 0],
  [{ name: 'kept', ttl: 401 * 86_400_000, persistent: false }, 0],
])('warns of a setting that browsers drop or shorten: case %#', (options, count) => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  cookieWith(options);
  expect(warn.mock.calls.map(([, { code }]) => code)).toEqual(Array(count).fill('SEALPACK_COOKIE_SETTING'));
});
