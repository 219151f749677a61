import { promisify } from 'node:util';
import session from 'express-session';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { inspect } from '../../src/index.js';
import { SessionStore } from '../../src/integrations/express-session.js';
import { SealedStore, memoryBackend } from '../../src/store/index.js';
import { Box, SECRET, collect, holds, key, keys, serializerFor, sleep } from '../support/setup.js';
import { expressApp, fastifyApp } from './session-apps.js';

function setUp(options) {
  const [backend, onError] = [memoryBackend(), vi.fn()];
  const provider = { currentKey: () => key, keyById: vi.fn((id) => keys.keyById(id)) };
  const store = new SealedStore({
    serializer: serializerFor([Box], { keys: provider }),
    backend,
    namespace: 's',
    onError,
  });
  return {
    backend,
    onError,
    provider,
    sessions: new SessionStore({ store, ...options }),
    entries: async () => (await collect(backend.scan('s'))).flat(),
  };
}

const call = (target, method, ...parameters) => promisify(target[method]).call(target, ...parameters);
const lasting = (milliseconds, data) => ({
  cookie: { expires: new Date(Date.now() + milliseconds), originalMaxAge: milliseconds },
  ...data,
});

describe.each([
  ['express-session', expressApp],
  ['@fastify/session', fastifyApp],
])('%s', (_name, app) => {
  test('gives back Dates, Maps and instances, and stores all of it encrypted', async () => {
    const { sessions, entries } = setUp();
    const { visit } = await app(sessions);
    const data = { at: new Date(5), cart: new Map([['a', 1]]), user: new Box(SECRET, 2) };
    await visit((current) => Object.assign(current, data));
    expect(await visit(({ at, cart, user }) => ({ at, cart, user }))).toStrictEqual(data);
    const [{ record }] = await entries();
    expect(holds(record, SECRET)).toBe(false);
    expect(inspect(record).expiresAt - Date.now()).toBeGreaterThan(500_000);
  });

  test('saves a change inside a Map', async () => {
    const { visit } = await app(setUp().sessions);
    await visit((current) => (current.cart = new Map()));
    await visit(({ cart }) => cart.set('a', 1));
    expect(await visit(({ cart }) => cart.get('a'))).toBe(1);
  });

  test('regenerates, reloads and destroys, also with a browser-session cookie', async () => {
    const { sessions } = setUp();
    const { visit } = await app(sessions, {});
    await visit((current) => (current.user = 'guest'));
    await visit(
      async (current, request) => (await call(current, 'regenerate'), (request.session.user = 'ada')),
    );
    expect(
      await visit(
        async (current, request) => (
          (current.user = 'unsaved'),
          await call(current, 'reload'),
          request.session.user
        ),
      ),
    ).toBe('ada');
    expect(await call(sessions, 'length')).toBe(1);
    await visit((current) => call(current, 'destroy'));
    expect([await visit(({ user }) => user), await call(sessions, 'length')]).toEqual([undefined, 0]);
  });

  test('reports an unreadable record, leaves it, and gives a fresh session', async () => {
    const { sessions, backend, entries, onError } = setUp();
    const { visit } = await app(sessions);
    await visit((current) => (current.user = 'ada'));
    const [{ key: hash, record }] = await entries();
    await backend.set('s', hash, record.with(-1, record.at(-1) ^ 1));
    expect(await visit(({ user }) => user ?? 'fresh')).toBe('fresh');
    expect([onError.mock.lastCall[0].code, (await entries()).length]).toEqual(['ERR_AUTHENTICATION', 1]);
  });

  test('fails the request on an outage, and logs nobody out', async () => {
    const { sessions, backend, provider } = setUp();
    const { visit } = await app(sessions);
    await visit((current) => (current.user = 'ada'));
    // Both frameworks take an error with this code for a missing session.
    const outage = Object.assign(new Error('down'), { code: 'ENOENT' });
    for (const failing of [vi.spyOn(backend, 'get'), provider.keyById]) {
      failing.mockRejectedValueOnce(outage);
      expect(await visit(({ user }) => user)).toBe(500);
      expect(await visit(({ user }) => user)).toBe('ada');
    }
  });
});

test('a request that changes nothing extends the session, and overwrites no newer write', async () => {
  const { sessions, entries } = setUp();
  const { visit } = await expressApp(sessions, { maxAge: 10_000 });
  const id = await visit((current) => ((current.cart = new Map()), current.id));
  await visit(async () => (await sessions.set(id, lasting(1000, { user: 'newer' })), sleep(150)));
  expect((await sessions.get(id)).user).toBe('newer');
  expect(inspect((await entries())[0].record).expiresAt - Date.now()).toBeGreaterThan(5000);
  await visit(async (current) => (await sessions.destroy(id), sleep(150).then(() => current)));
  expect(await sessions.get(id)).toBeNull();
});

describe('touch, right after a load', () => {
  beforeEach(() => void vi.spyOn(Date, 'now').mockReturnValue(Date.now()));
  afterEach(() => Date.now.mockRestore());

  async function loaded() {
    const parts = setUp();
    const { sessions } = parts;
    const cookie = new session.Cookie({ maxAge: 86_400_000 });
    await sessions.set('a', { cookie, cart: new Map(), unset: undefined, count: 0 });
    return { ...parts, current: await call(sessions, 'load', 'a') };
  }

  test('answers before any promise does, and asks nothing of the backend', async () => {
    const { sessions, backend, current } = await loaded();
    const calls = ['get', 'set', 'swap'].map((method) => vi.spyOn(backend, method));
    const order = [];
    await new Promise((resolve) =>
      setImmediate(() => {
        void Promise.resolve().then(() => resolve(order.push('promise')));
        sessions.touch('a', current, (error) => order.push(error));
      }),
    );
    expect(order).toEqual([null, 'promise']);
    for (const spy of calls) expect(spy).not.toHaveBeenCalled();
  });

  test.each([
    ['a change inside a Map', ({ cart }) => cart.set('a', 1)],
    ['a deleted key that JSON does not show', (current) => delete current.unset],
    ['a shorter cookie', ({ cookie }) => (cookie.maxAge = 60_000)],
  ])('stores %s', async (_name, change) => {
    const { sessions, current } = await loaded();
    change(current);
    await call(sessions, 'touch', 'a', current);
    expect(await sessions.get('a')).toStrictEqual({ ...current, cookie: current.cookie.toJSON() });
  });

  test('undoes a save that is still under way, if the request has put the value back', async () => {
    const { sessions, current } = await loaded();
    current.count = 1;
    const saving = sessions.set('a', current);
    current.count = 0;
    await Promise.all([saving, call(sessions, 'touch', 'a', current)]);
    expect((await sessions.get('a')).count).toBe(0);
  });
});

test('get gives a callback no key that the session lacks', async () => {
  const { sessions } = setUp();
  const data = lasting(60_000, { user: 'ada' });
  await sessions.set('a', data);
  const copies = await new Promise((resolve) =>
    sessions.get('a', (_error, found) =>
      resolve([{ ...found }, structuredClone(found), JSON.stringify(found)]),
    ),
  );
  expect(copies).toEqual([data, data, JSON.stringify(data)]);
});

test('a session from one store is a new session to another', async () => {
  const [{ sessions: from }, { sessions: to }] = [setUp(), setUp()];
  await from.set('a', lasting(60_000, { user: 'ada' }));
  await to.set('a', Object.freeze(await from.get('a')));
  expect((await to.get('a')).user).toBe('ada');
});

test('has the rest of the store contract', async () => {
  const { sessions } = setUp();
  await call(sessions, 'set', 'a', lasting(60_000, { user: 'ada' }));
  await call(sessions, 'set', 'expired', lasting(-1));
  await call(sessions, 'touch', 'missing', lasting(60_000));
  expect(await call(sessions, 'all')).toMatchObject([{ user: 'ada' }]);
  expect(await call(sessions, 'load', 'a')).toBeInstanceOf(session.Session);
  await call(sessions, 'clear');
  expect([await call(sessions, 'length'), await call(sessions, 'get', 'a')]).toEqual([0, null]);
});

describe('migrateFrom', () => {
  async function migrating() {
    const former = new session.MemoryStore();
    await call(former, 'set', 'a', lasting(60_000, { user: 'ada' }));
    return { former, ...setUp({ migrateFrom: former }) };
  }

  test('moves a session on first use, also when several requests come at once', async () => {
    const { former, sessions } = await migrating();
    expect(
      await Promise.all([0, 0, 0, 1, 2].map((delay) => sleep(delay).then(() => sessions.get('a')))),
    ).toMatchObject(Array.from({ length: 5 }, () => ({ user: 'ada' })));
    expect([await call(former, 'length'), await sessions.length()]).toEqual([0, 1]);
  });

  test('does not bring back a session that was destroyed before or during the move', async () => {
    const before = await migrating();
    await before.sessions.destroy('a');
    expect(await before.sessions.get('a')).toBeNull();

    const { backend, sessions } = await migrating();
    const { swap } = backend;
    vi.spyOn(backend, 'swap').mockImplementationOnce(
      async (...parameters) => (await sessions.destroy('a'), swap(...parameters)),
    );
    expect([await sessions.get('a'), await sessions.length()]).toEqual([null, 0]);
  });

  test('goes by the expiry inside a session, unless its store may have extended it', async () => {
    const stale = { cookie: { expires: new Date(Date.now() - 1), originalMaxAge: 60_000 }, user: 'ada' };
    const former = { get: (_id, done) => done(null, stale), destroy: (_id, done) => done() };
    expect(await setUp({ migrateFrom: former }).sessions.get('a')).toBeNull();
    expect((await setUp({ migrateFrom: { ...former, touch() {} } }).sessions.get('a')).user).toBe('ada');
  });

  test('keeps the original when the move fails', async () => {
    const { former, backend, sessions } = await migrating();
    vi.spyOn(backend, 'swap').mockRejectedValueOnce(new Error('down'));
    await expect(sessions.get('a')).rejects.toMatchObject({ code: 'ERR_STORAGE' });
    expect(await call(former, 'length')).toBe(1);
  });
});
