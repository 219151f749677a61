import { promisify } from 'node:util';
import session from 'express-session';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Keyring, generateKey, inspect, refreshingKeys } from '../../src/index.js';
import { SessionStore } from '../../src/integrations/express-session.js';
import { SealedStore, memoryBackend } from '../../src/store/index.js';
import { fastifyApp } from '../integrations/session-apps.js';
import { collect, holds, key, nextKey, rejects, rotatedKeys, serializerFor } from '../support/setup.js';
import { captureSessionWarnings } from './warnings.js';

captureSessionWarnings();

const [MINUTE, DAY] = [60_000, 86_400_000];
const userOf = (data) => data.user;
const of = (user, data) => ({ cookie: {}, user, ...data });

function machine(backend = memoryBackend(), options = { userOf }, serializerOptions = {}) {
  const onError = vi.fn();
  const serializer = serializerFor([], serializerOptions);
  const store = new SealedStore({ serializer, backend, namespace: 's', onError });
  const sessions = new SessionStore({ store, ...options });
  const users = (...ids) => Promise.all(ids.map(async (id) => (await sessions.get(id))?.user));
  return {
    backend,
    onError,
    store,
    sessions,
    users,
    entries: async () => (await collect(backend.scan('s'))).flat(),
  };
}

/** Moves the clock of the serializers and of the backend. */
function pass(milliseconds) {
  const time = Date.now() + milliseconds;
  vi.useFakeTimers({ toFake: ['Date'], now: time });
}
afterEach(() => vi.useRealTimers());

/** Runs `action` before the backend's call number `index`, counted over all methods. */
function before(backend, index, action) {
  const state = { calls: 0, isReached: false };
  const wrapper = { ...backend };
  for (const method of ['get', 'set', 'swap', 'delete']) {
    wrapper[method] = async (...parameters) => {
      if (state.calls++ === index) {
        state.isReached = true;
        await action();
      }
      return backend[method](...parameters);
    };
  }
  return { wrapper, state };
}

describe('revoke', () => {
  test('holds against a set of plain data before anyone has loaded the session', async () => {
    const { backend, sessions, users } = machine();
    // A machine without userOf puts the session in no list, so revoke cannot delete it.
    await machine(backend, {}).sessions.set('a', of('ada'));
    await sessions.revoke('ada');
    await sessions.set('a', of('ada', { cart: 1 }));
    expect(await users('a')).toEqual([undefined]);
  });

  test('misses no session that is being created, whichever call it comes before', async () => {
    for (let index = 0; ; index++) {
      const { backend, sessions, users } = machine();
      const { wrapper, state } = before(backend, index, () => sessions.revoke('ada'));
      await machine(wrapper)
        .sessions.set('a', of('ada'))
        .catch(({ code }) => expect(code).toBe('ERR_SESSION_ENDED'));
      if (!state.isReached) return expect(index).toBeGreaterThan(3);
      expect([await users('a'), await sessions.sessionsOf('ada'), await sessions.length()]).toEqual([
        [undefined],
        [],
        0,
      ]);
    }
  });

  test('ends sessions that have no stamp, however much later they turn up, and keeps the excepted one', async () => {
    const { backend, sessions, users } = machine();
    const { sessions: unaware } = machine(backend, { ttl: 1000 * DAY });
    for (const [id, user] of [
      ['a', 'ada'],
      ['b', 'ada'],
      ['c', 'bob'],
    ])
      await unaware.set(id, of(user));
    await sessions.revoke('ada', { except: 'b' });
    pass(900 * DAY);
    expect(await users('a', 'b', 'c')).toEqual([undefined, 'ada', 'bob']);
    expect([await unaware.get('a'), (await sessions.sessionsOf('ada')).length]).toEqual([null, 1]);
  });

  test('holds when the sessions could not be deleted, also against except, a new user and an overwrite', async () => {
    const { backend, sessions, users } = machine();
    for (const id of ['a', 'b', 'c']) await sessions.set(id, of('ada', { admin: true }));
    const underWay = await sessions.get('b');
    const failing = machine({ ...backend, delete: () => Promise.reject(new Error('down')) });
    await failing.sessions.revoke('ada');
    await failing.sessions.revoke('ada', { except: 'a' });
    expect(failing.onError.mock.lastCall[0].code).toBe('ERR_STORAGE');
    await rejects(sessions.set('b', Object.assign(underWay, { user: 'bob' })), 'ERR_SESSION_ENDED');
    await sessions.set('c', of('ada'));
    expect([await sessions.all(), await sessions.sessionsOf('ada')]).toEqual([[], []]);
    expect(await users('a', 'b', 'c')).toEqual([undefined, undefined, undefined]);
  });

  test.each([-10 * MINUTE, 10 * MINUTE])(
    'from a clock that is %i ms off ends earlier sessions and no later one',
    async (skew) => {
      const { backend, sessions, users } = machine();
      await sessions.set('earlier', of('ada'));
      pass(skew);
      await machine({ ...backend, delete: async () => false }).sessions.revoke('ada');
      pass(-skew);
      await sessions.set('later', of('ada'));
      expect(await users('earlier', 'later')).toEqual([undefined, 'ada']);
    },
  );

  test("by handle ends only that user's own session, and a handle is no id", async () => {
    const { sessions, users } = machine();
    await sessions.set('a', of('ada'));
    const [{ handle }] = await sessions.sessionsOf('ada');
    expect([handle, await sessions.get(handle)]).toEqual([sessions.handleOf('a'), null]);
    for (const [user, given] of [
      ['bob', handle],
      ['ada', ''],
      ['ada', '*'],
    ])
      await sessions.revoke(user, { handle: given });
    expect(await users('a')).toEqual(['ada']);
    await sessions.revoke('ada', { handle });
    expect(await users('a')).toEqual([undefined]);
  });

  test('reaches a session that is still in the former store', async () => {
    const former = new session.MemoryStore();
    await promisify(former.set).call(former, 'a', of('ada'));
    const { sessions, users } = machine(undefined, { userOf, migrateFrom: former });
    await sessions.revoke('ada');
    expect(await users('a', 'a')).toEqual([undefined, undefined]);
  });

  test('takes a number as its text, and refuses what names no user', async () => {
    const { sessions, users, backend } = machine();
    await sessions.set('a', of(42));
    await sessions.revoke('42');
    expect(await users('a')).toEqual([undefined]);
    for (const user of [undefined, false, '', {}, NaN]) await rejects(sessions.revoke(user), 'ERR_USAGE');
    await rejects(sessions.set('b', of({ id: 1 })), 'ERR_USAGE');
    await rejects(sessions.revoke('ada', { except: 'a', handle: 'b' }), 'ERR_USAGE');
    await rejects(sessions.revoke('ada', { handle: undefined }), 'ERR_USAGE');
    await rejects(sessions.revoke('ada', { exept: 'a' }), 'ERR_USAGE');
    await rejects(machine(backend, {}).sessions.revoke('ada'), 'ERR_USAGE');
  });
});

describe("a user's records", () => {
  test('show the backend no user id, and are no sessions', async () => {
    const { sessions, entries } = machine();
    const user = 'ada@example.com';
    await sessions.revoke(user);
    await sessions.set('a', of(user));
    expect(
      (await entries()).map(({ key: hash, record }) => hash.includes(user) || holds(record, user)),
    ).toEqual([false, false, false]);
    expect([await sessions.get(user), await sessions.all(), await sessions.length()]).toEqual([
      null,
      [of(user)],
      1,
    ]);
    await sessions.clear();
    expect(await entries()).toEqual([]);
  });

  test('are counted and rotated with the sessions', async () => {
    const { backend, sessions, store } = machine();
    await machine(backend, {}).sessions.set('unstamped', of('ada'));
    await sessions.revoke('ada');
    await sessions.set('a', of('ada'));
    expect(await store.keyUsage()).toEqual({ k1: 4 });
    await machine(backend, {}, { keys: rotatedKeys }).store.rotate();
    const after = machine(backend, { userOf }, { keys: new Keyring([nextKey]) });
    expect([await after.users('a', 'unstamped'), (await after.sessions.sessionsOf('ada')).length]).toEqual([
      ['ada', undefined],
      1,
    ]);
    expect(after.onError).not.toHaveBeenCalled();
  });

  test.each([
    ['damaged', (backend, hash) => backend.set('s', hash, new Uint8Array(9))],
    ['lost', (backend, hash) => backend.delete('s', hash)],
  ])(
    'end the sessions that depend on a %s revocation, and the user can sign in again',
    async (_name, harm) => {
      const { backend, sessions, store, users } = machine();
      await sessions.revoke('ada');
      await sessions.set('a', of('ada'));
      await harm(backend, store.records.keyOf('ada', 'revocation'));
      expect(await users('a')).toEqual([undefined]);
      await sessions.set('b', of('ada'));
      expect(await users('a', 'b')).toEqual([undefined, 'ada']);
    },
  );

  test('fail the request when they cannot be read, and end no session', async () => {
    const { backend, sessions, users } = machine();
    await sessions.set('a', of('ada'));
    const { wrapper } = before(backend, 1, () => Promise.reject(new Error('down')));
    await rejects(machine(wrapper).sessions.get('a'), 'ERR_STORAGE');
    expect(await users('a')).toEqual(['ada']);
  });

  test('list a session for as long as it is used, and expire after it', async () => {
    const { sessions, entries } = machine();
    await sessions.set('a', of('ada'));
    for (let step = 0; step < 10; step++) {
      pass(0.9 * DAY);
      expect(await sessions.sessionsOf('ada')).toHaveLength(1);
      await sessions.touch('a', { cookie: {} });
    }
    pass(2 * DAY);
    expect(await entries()).toEqual([]);
  });

  test('list a session again within an hour of use, if the list has lost it', async () => {
    const { backend, store, sessions } = machine();
    await sessions.set('a', of('ada'));
    await backend.delete('s', store.records.keyOf('ada', 'session-list'));
    pass(61 * MINUTE);
    await sessions.touch('a', { cookie: {} });
    expect(await sessions.sessionsOf('ada')).toHaveLength(1);
  });

  test('lose none of many logins at once', async () => {
    const { sessions } = machine();
    await Promise.all(Array.from({ length: 20 }, (_, index) => sessions.set(`id${index}`, of('ada'))));
    expect(await sessions.sessionsOf('ada')).toHaveLength(20);
  });
});

describe('destroy', () => {
  test('ends a session whose record does not open', async () => {
    const { backend, sessions, entries } = machine();
    await backend.set('s', sessions.handleOf('a'), new Uint8Array(9));
    await sessions.destroy('a');
    expect(await entries()).toEqual([]);
  });

  test('ends a session although another write comes first each time', async () => {
    const { backend, sessions, users } = machine(undefined, {});
    await sessions.set('a', of('ada'));
    await machine({ ...backend, swap: async () => false }, {}).sessions.destroy('a');
    expect(await users('a')).toEqual([undefined]);
  });
});

describe('maxLifetime', () => {
  test('is extended by no touch, save or overwrite, and is the expiry of the record', async () => {
    pass(0);
    const { sessions, users, entries } = machine(undefined, { maxLifetime: 10 * MINUTE });
    const end = Date.now() + 10 * MINUTE;
    await sessions.set('a', of('ada'));
    pass(9 * MINUTE);
    await sessions.touch('a', { cookie: {} });
    await sessions.set(
      'a',
      Object.assign(await sessions.get('a'), { count: 1, __sealpack: { createdAt: end } }),
    );
    await sessions.set('a', of('ada'));
    expect([await users('a'), +inspect((await entries())[0].record).expiresAt]).toEqual([['ada'], end]);
    pass(MINUTE);
    expect(await users('a')).toEqual([undefined]);
  });

  test("goes on across Fastify's regenerate if that keeps the user", async () => {
    pass(0);
    const { sessions } = machine(undefined, { userOf, maxLifetime: 10 * MINUTE });
    const { visit } = await fastifyApp(sessions, {});
    await visit((data) => (data.user = 'ada'));
    pass(9 * MINUTE);
    await visit((data) => data.regenerate(['user']));
    expect(await visit(userOf)).toBe('ada');
    pass(MINUTE);
    expect(await visit(userOf)).toBeUndefined();
  });

  test('counts from the first use of a session with no stamp, and holds when another machine extends it', async () => {
    const { backend, users } = machine(undefined, { maxLifetime: 10 * MINUTE });
    const { sessions: unaware } = machine(backend, {});
    await unaware.set('a', of('ada'));
    pass(60 * MINUTE);
    expect(await users('a')).toEqual(['ada']);
    pass(9 * MINUTE);
    await unaware.touch('a', { cookie: {} });
    expect(await users('a')).toEqual(['ada']);
    pass(MINUTE);
    expect(await users('a')).toEqual([undefined]);
  });
});

test('a key that has just reached the keyring ends no session, right after another id was missed', async () => {
  let ring = new Keyring([key]);
  const { backend, users, onError } = machine(
    undefined,
    { userOf },
    { keys: refreshingKeys(async () => ring) },
  );
  const under = (keys) => machine(backend, {}, { keys }).sessions;
  await under(new Keyring([generateKey('retired')])).set('a', of('bob'));
  expect([await users('a'), await users('a')]).toEqual([[undefined], [undefined]]);
  ring = rotatedKeys;
  await under(ring).set('b', of('ada'));
  expect([await users('b'), onError.mock.calls.length]).toEqual([['ada'], 2]);
});

test('a request costs one read, and one write if it changes something', async () => {
  const { backend, sessions } = machine(undefined, {});
  await sessions.set('a', of('ada'));
  const spies = ['get', 'set', 'swap'].map((method) => vi.spyOn(backend, method));
  pass(0);
  await sessions.set('a', Object.assign(await sessions.get('a'), { count: 1 }));
  await sessions.set('a', await sessions.get('a'));
  expect(spies.map((spy) => spy.mock.calls.length)).toEqual([2, 0, 1]);
});
