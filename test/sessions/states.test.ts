// The store's own calls, as express-openid-connect and scripts make them: each `set` gets a new object.
import { inspect } from 'node:util';
import Database from 'libsql';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { SessionStore } from '../../src/integrations/express-session.js';
import { Sessions } from '../../src/sessions/index.js';
import { SealedStore, memoryBackend } from '../../src/store/index.js';
import { STORE_OF } from '../../src/store/store-options.js';
import { expressApp, fastifyApp } from '../integrations/session-apps.js';
import { Box, codeOf, entryOf, key, rejects, rotatedKeys, serializerFor } from '../support/setup.js';
import { cookieJar } from './cookie-jar.js';
import { captureSessionWarnings } from './warnings.js';

const warnings = captureSessionWarnings();
const userOf = (data) => data.user;
const of = (user) => ({ cookie: {}, user });
afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
});

function setUp(options, backend = memoryBackend(), serializer = serializerFor()) {
  const store = new SealedStore({ serializer, backend, namespace: 's' });
  return { backend, store, sessions: new SessionStore({ store, ...options }) };
}

// First, because each warning comes once in a process.
test('revoke warns only if userOf has found no user in any session', async () => {
  const [right, wrong, idle] = [userOf, (data) => data.userId, userOf].map(
    (each) => setUp({ userOf: each }).sessions,
  );
  for (const sessions of [right, wrong])
    await Promise.all([sessions.set('a', of('ada')), sessions.set('b', of())]);
  await right.revoke('ada');
  await idle.revoke('ada');
  expect(warnings).toEqual([]);
  await wrong.revoke('ada');
  expect(warnings).toEqual(['SEALPACK_NO_USER']);
});

describe('a session that has ended', () => {
  test.each([
    ['a logout', {}, (sessions) => sessions.destroy('a')],
    ['a logout, with userOf', { userOf }, (sessions) => sessions.destroy('a')],
    ['a revocation', { userOf }, (sessions) => sessions.revoke('ada')],
    [
      'a revocation of the device',
      { userOf },
      (sessions) => sessions.revoke('ada', { handle: sessions.handleOf('a') }),
    ],
  ])('by %s comes back from no object', async (_name, options, end) => {
    const { sessions } = setUp(options);
    await sessions.set('a', of('ada'));
    await end(sessions);
    await sessions.set('a', of('ada'));
    expect([await sessions.get('a'), await sessions.all(), await sessions.length()]).toEqual([null, [], 0]);
  });

  test('refuses a login under its id', async () => {
    const { sessions } = setUp({ userOf });
    await sessions.set('a', { cookie: {}, cart: 1 });
    await sessions.destroy('a');
    await rejects(sessions.set('a', of('ada')), 'ERR_SESSION_ENDED');
  });

  test('leaves a marker that is counted and re-encrypted, and expires within an hour', async () => {
    const { backend, store, sessions } = setUp();
    await sessions.set('a', of('ada'));
    await sessions.destroy('a');
    await sessions.destroy('never stored');
    expect(await store.keyUsage()).toEqual({ k1: 1 });
    await setUp({}, backend, serializerFor([], { keys: rotatedKeys })).store.rotate();
    expect(await store.keyUsage()).toEqual({ k2: 1 });
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 3_600_000 });
    expect(await store.keyUsage()).toEqual({});
  });

  test('does not block an entry with no data, in which express-openid-connect notes a logout', async () => {
    const { sessions } = setUp();
    await sessions.set('issuer|ada', { cookie: {} });
    await sessions.destroy('issuer|ada');
    await sessions.set('issuer|ada', { cookie: {} });
    expect(await sessions.get('issuer|ada')).toEqual({ cookie: {} });
  });

  test('stays ended when a logout overtakes a regenerate', async () => {
    const { backend, store } = setUp();
    const sessions = new Sessions({ store, userOf });
    const jar = cookieJar();
    await Object.assign(await sessions.open(jar), { data: { user: 'ada' } }).save();
    const [leaving, renewing] = [await sessions.open(jar.copy()), await sessions.open(jar)];
    const { get } = backend;
    const marker = store.records.keyOf(leaving.handle, 'session-marker');
    const spy = vi.spyOn(backend, 'get').mockImplementation(async (namespace, hash) => {
      if (hash !== marker) return get(namespace, hash);
      spy.mockRestore();
      await leaving.destroy();
      return get(namespace, hash);
    });
    expect([await renewing.regenerate(), await sessions.sessionsOf('ada')]).toEqual([false, []]);
  });
});

test('symbol keys are skipped at any depth, and stay in the object that was given', async () => {
  const { sessions } = setUp();
  const symbol = Symbol('of a library');
  const data = { [symbol]: true, list: [{ [symbol]: () => {}, at: new Date(5) }] };
  await sessions.set('a', { cookie: {}, [symbol]: true, data });
  expect(await sessions.get('a')).toStrictEqual({ cookie: {}, data: { list: [{ at: new Date(5) }] } });
  expect(data[symbol]).toBe(true);
});

test('a symbol key is no change, and so undoes no write of another request', async () => {
  const { sessions } = setUp();
  await sessions.set('a', { cookie: {}, cart: { items: 1 } });
  const [slow, fast] = [await sessions.get('a'), await sessions.get('a')];
  slow.cart[Symbol('of a library')] = true;
  fast.cart.items = 2;
  await sessions.set('a', fast);
  await sessions.set('a', slow);
  expect((await sessions.get('a')).cart).toStrictEqual({ items: 2 });
});

test('sharing an object, or no longer sharing it, is a change', async () => {
  const { sessions } = setUp();
  await sessions.set('a', { cookie: {}, order: { ship: { city: 'Oslo' }, bill: { city: 'Oslo' } } });
  for (const isShared of [true, false]) {
    const session = await sessions.get('a');
    session.order.bill = isShared ? session.order.ship : { ...session.order.ship };
    await sessions.set('a', session);
    const { order } = await sessions.get('a');
    expect(order.bill === order.ship).toBe(isShared);
  }
});

test('what a getter throws in a save stays out of the error', async () => {
  const { sessions } = setUp();
  const token = {
    get claims() {
      throw new Error('the secret');
    },
  };
  await sessions.set('loaded', { cookie: {} });
  for (const id of ['new', 'loaded']) {
    const session = Object.assign((await sessions.get(id)) ?? { cookie: {} }, { token });
    const error = await sessions.set(id, session).catch((thrown) => thrown);
    expect(error.code).toBe('ERR_UNSERIALIZABLE');
    expect(inspect(error)).not.toContain('the secret');
  }
});

test.each([
  ['a Date', () => new Date(5), (value) => value.setTime(6)],
  ['a length', () => [], (value) => (value.length = 2)],
  ['a deep key', () => ({ a: [{ b: 1 }] }), (value) => (value.a[0].b = -0)],
  ['a long array', () => Array(1000).fill(0), (value) => (value[999] = 1)],
  ['a cycle', () => ((value) => (value.self = value))({}), (value) => (value.more = 1)],
])('a change of %s is merged', async (_name, make, change) => {
  const { sessions } = setUp();
  await sessions.set('a', { cookie: {}, value: make() });
  const [ours, theirs] = [await sessions.get('a'), await sessions.get('a')];
  change(ours.value);
  await sessions.set('a', Object.assign(theirs, { other: 1 }));
  await sessions.set('a', ours);
  expect(await sessions.get('a')).toStrictEqual({ ...ours, other: 1 });
});

describe.each([
  ['no userOf', {}, 1],
  ['userOf', { userOf }, 2],
])('with %s', (_name, options, reads) => {
  test.each([expressApp, fastifyApp])(
    `a request costs ${reads} reads, and a write only if it changes something: %o`,
    async (app) => {
      vi.useFakeTimers({ toFake: ['Date'] });
      const { backend, sessions } = setUp(options);
      const { visit } = await app(sessions);
      await visit((session) => (session.user = 'ada'));
      const spies = ['get', 'swap', 'set', 'delete'].map((method) => vi.spyOn(backend, method));
      const calls = () => spies.map((spy) => spy.mock.calls.length);
      expect([await visit(userOf), calls()]).toEqual(['ada', [reads, 0, 0, 0]]);
      await visit((session) => (session.count = 1));
      expect(calls()).toEqual([2 * reads, 1, 0, 0]);
    },
  );
});

describe('a client in place of a store', () => {
  test('needs no key until first use, and takes allow and namespace', async () => {
    vi.stubEnv('SEALPACK_KEYS', undefined);
    const sqlite = new Database(':memory:');
    const store = new SessionStore({ sqlite, allow: [Box], userOf });
    const sessions = new Sessions({ sqlite, namespace: 'web' });
    await rejects(store.set('a', of('ada')), 'ERR_KEY_INVALID');

    vi.stubEnv('SEALPACK_KEYS', entryOf(key));
    await store.set('a', { cookie: {}, box: new Box(1, 2) });
    await (await sessions.open(cookieJar())).save();
    expect((await store.get('a')).box).toStrictEqual(new Box(1, 2));
    for (const each of [store, sessions])
      expect(await (await each[STORE_OF]()).keyUsage()).toEqual({ k1: 1 });
  });

  test.each([SessionStore, Sessions])('must be the only one for %o', (Class) => {
    const sqlite = new Database(':memory:');
    for (const options of [{}, { sqlite, store: setUp().store }, { sqlite, redis: {} }])
      expect(codeOf(() => new Class(options))).toBe('ERR_USAGE');
  });
});
