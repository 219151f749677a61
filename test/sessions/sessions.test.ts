import { afterEach, describe, expect, test, vi } from 'vitest';
import { Sessions } from '../../src/sessions/index.js';
import { SealedStore, memoryBackend } from '../../src/store/index.js';
import { Box, codeOf, rejects, serializerFor } from '../support/setup.js';
import { cookieJar, requestJar } from './cookie-jar.js';
import { captureSessionWarnings } from './warnings.js';

captureSessionWarnings();

const HOUR = 3_600_000;
const pass = (milliseconds) => vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + milliseconds });
afterEach(() => vi.useRealTimers());

function setUp(options) {
  const backend = memoryBackend();
  const store = new SealedStore({ serializer: serializerFor(), backend, namespace: 's' });
  const sessions = new Sessions({ store, userOf: (data) => data.user, ...options });
  async function saved(data, jar = cookieJar()) {
    const session = await sessions.open(jar);
    Object.assign(session.data, data);
    await session.save();
    return jar;
  }
  return { backend, store, sessions, saved, dataIn: async (jar) => (await sessions.open(jar)).data };
}

const requestWith = (cookie) => new Request('http://127.0.0.1/', { headers: { cookie } });

test('a fetch handler sends session.headers, and gets its values back as they were', async () => {
  const { sessions } = setUp();
  const session = await sessions.open(requestWith(''));
  const data = { user: 'ada', at: new Date(5), big: 1n, box: new Box(1, new Map()) };
  session.data = { ...data };
  await session.save();
  const [setCookie] = new Response('', { headers: session.headers }).headers.getSetCookie();
  expect(setCookie).toBe(`sid=${session.id}; Max-Age=34560000; Path=/; HttpOnly; Secure; SameSite=Lax`);

  const again = await sessions.open(requestWith(`sid=${'x'.repeat(43)}; sid=junk; sid=${session.id}`));
  expect(again.data).toStrictEqual(data);
  await again.save();
  expect([...again.headers]).toEqual([]);
  await again.destroy();
  expect([again.data, again.headers.get('set-cookie')]).toEqual([
    {},
    expect.stringMatching(/^sid=; Max-Age=0;/),
  ]);
  expect((await sessions.open(requestWith(`sid=${session.id}`))).data).toEqual({});
});

test('open stores nothing for a visitor, sets no cookie, and takes over no id', async () => {
  const { sessions, store, saved } = setUp();
  const chosen = 'x'.repeat(43);
  const jar = cookieJar({ sid: chosen });
  await sessions.open(jar);
  expect([await store.keyUsage(), jar.sent]).toEqual([{}, []]);
  await saved({ cart: 1 }, jar);
  expect(jar.get('sid').value).not.toBe(chosen);
  pass(HOUR);
  expect((await sessions.open({ get: jar.get })).data).toEqual({ cart: 1 });
});

describe('a new id', () => {
  test('comes with each change of user, with the data, and the old one is worth nothing', async () => {
    const { saved, dataIn, sessions } = setUp();
    const jar = await saved({ cart: 1 });
    for (const user of ['ada', 'bob', undefined]) {
      const planted = jar.copy();
      await saved({ user }, jar);
      expect([await dataIn(jar), await dataIn(planted)]).toEqual([{ cart: 1, user }, {}]);
    }
    expect(await sessions.sessionsOf('ada')).toEqual([]);
  });

  test('from regenerate keeps what another request wrote meanwhile', async () => {
    const { saved, dataIn, sessions } = setUp();
    const jar = await saved({ user: 'ada', admin: true });
    const [session, old] = [await sessions.open(jar), jar.copy()];
    await saved({ admin: false }, jar);
    expect(await session.regenerate()).toBe(true);
    expect([await dataIn(jar), await dataIn(old)]).toEqual([{ user: 'ada', admin: false }, {}]);
    expect((await sessions.sessionsOf('ada')).map(({ handle }) => handle)).toEqual([session.handle]);
  });

  test.each([
    ['destroyed', async ({ sessions }, jar) => (await sessions.open(jar.copy())).destroy()],
    ['revoked', ({ sessions }) => sessions.revoke('ada')],
    [
      'revoked and not deleted',
      ({ sessions, backend }) => {
        vi.spyOn(backend, 'delete').mockResolvedValueOnce(false);
        return sessions.revoke('ada');
      },
    ],
  ])('does not bring back a session that was %s', async (_name, end) => {
    const site = setUp();
    const jar = await site.saved({ user: 'ada', admin: true });
    const session = await site.sessions.open(jar);
    await end(site, jar);
    expect([await session.regenerate(), session.data, jar.sent.length]).toEqual([false, {}, 1]);
    expect(await site.sessions.sessionsOf('ada')).toEqual([]);
    session.data.user = 'bob';
    expect([await session.save(), await site.dataIn(jar)]).toEqual([true, { user: 'bob' }]);
  });

  test('that cannot be stored leaves the old session', async () => {
    const { saved, dataIn, sessions, backend } = setUp({ userOf: undefined });
    const jar = await saved({ cart: 1 });
    const session = await sessions.open(jar);
    vi.spyOn(backend, 'swap').mockRejectedValueOnce(new Error('down'));
    await rejects(session.regenerate(), 'ERR_STORAGE');
    expect(await dataIn(jar)).toEqual({ cart: 1 });
  });
});

test('a revocation overtakes a login that began before it, unless the request passes except', async () => {
  const { sessions } = setUp();
  const outcomes = [];
  for (const revoke of [
    () => sessions.revoke('ada'),
    (session) => sessions.revoke('ada', { except: session.id }),
    (session) => sessions.revoke('ada', { except: session.id }).then(() => session.regenerate()),
  ]) {
    const session = await sessions.open(cookieJar());
    await revoke(session);
    session.data.user = 'ada';
    outcomes.push([await session.save(), (await sessions.sessionsOf('ada')).length]);
  }
  expect(outcomes).toEqual([
    [false, 0],
    [true, 1],
    [true, 1],
  ]);
});

test.each([
  ['revoke', 'regenerate'],
  ['regenerate', 'revoke'],
])('a password change by %s and %s leaves no session to a copy of the cookie', async (...steps) => {
  const { sessions, saved } = setUp();
  const jar = await saved({ user: 'ada' });
  const [copy, own] = [await sessions.open(jar.copy()), await sessions.open(jar)];
  for (const step of steps)
    await (step === 'revoke' ? sessions.revoke('ada', { except: own.id }) : own.regenerate());
  expect(await copy.regenerate()).toBe(false);
  expect(await sessions.sessionsOf('ada')).toMatchObject([{ handle: own.handle }]);
});

test.each(['regenerate', 'destroy'])("%s is no way round another request's revocation", async (call) => {
  const { sessions } = setUp();
  const session = await sessions.open(cookieJar());
  await sessions.revoke('ada');
  await session[call]();
  session.data.user = 'ada';
  expect(await session.save()).toBe(false);
});

test('destroy gives false if another request has moved the session to a new id', async () => {
  const { sessions, saved } = setUp();
  const jar = await saved({ user: 'ada' });
  const [late, moved, unsaved] = await Promise.all(
    [jar, jar, cookieJar()].map((each) => sessions.open(each)),
  );
  await moved.regenerate();
  expect([await late.destroy(), await moved.destroy(), await unsaved.destroy()]).toEqual([false, true, true]);
});

test('use extends ttl, and neither use nor a new id extends maxLifetime', async () => {
  const { sessions, saved, dataIn } = setUp({ ttl: 2 * HOUR, maxLifetime: 5 * HOUR });
  const [used, idle] = [await saved({ user: 'ada' }), await saved({ user: 'bob' })];
  expect(used.sent[0].maxAge).toBe(5 * 3600);
  for (let step = 0; step < 3; step++) {
    pass(1.5 * HOUR);
    expect(await dataIn(used)).toEqual({ user: 'ada' });
  }
  expect([await dataIn(idle), await (await sessions.open(used)).regenerate()]).toEqual([{}, true]);
  pass(0.5 * HOUR);
  expect(await dataIn(used)).toEqual({});
});

test.each([false, true])(
  'a change that was rolled back is not stored; after a merge: %s',
  async (isMerged) => {
    const { sessions, saved, dataIn } = setUp();
    const jar = await saved({ cart: ['tea'] });
    const session = await sessions.open(jar);
    if (isMerged) {
      await saved({ theirs: 1 }, jar);
      session.data.cart = ['tea', 'milk'];
      await session.save();
    }
    const before = [...session.data.cart];
    session.data.cart.push('sold out');
    Object.assign(session.data, { cart: before, notice: 'Sorry' });
    await session.save();
    expect(await dataIn(jar)).toEqual({ cart: before, notice: 'Sorry', ...(isMerged && { theirs: 1 }) });
  },
);

test('saves that are not awaited run in order', async () => {
  const { sessions, dataIn } = setUp();
  const jar = cookieJar();
  const session = await sessions.open(jar);
  const saves = [1, 2, 3].map(
    (count) => Object.assign(session.data, { count, user: 'ada' }) && session.save(),
  );
  expect([await Promise.all(saves), await dataIn(jar)]).toEqual([
    [true, true, true],
    { count: 3, user: 'ada' },
  ]);
});

test('a value that cannot be stored is refused with its path, and can be taken out again', async () => {
  const { sessions, saved } = setUp();
  const session = await sessions.open(await saved({ cart: [] }));
  session.data.cart.push(() => {});
  await rejects(session.save(), 'ERR_UNSERIALIZABLE');
  session.data.cart = [1];
  expect(await session.save()).toBe(true);
});

test('a function as store is called on first use, and again if it threw', async () => {
  const make = vi.fn().mockImplementationOnce(() => {
    throw new Error('no key');
  });
  make.mockReturnValue(setUp().store);
  const sessions = new Sessions({ store: make, cookie: { name: '__Host-a', persistent: false } });
  await expect(sessions.open(cookieJar())).rejects.toThrow('no key');
  const jar = cookieJar();
  await (await sessions.open(jar)).save();
  await sessions.open(jar);
  expect([make.mock.calls.length, jar.sent[0].name, jar.sent[0].maxAge]).toEqual([2, '__Host-a', undefined]);
});

test.each([
  ['that can only be read', (jar) => ({ get: jar.get })],
  ['of a request', requestJar],
])('on a jar %s, a new id is refused before the old one ends', async (_, view) => {
  const { sessions, saved, dataIn } = setUp();
  const jar = await saved({ user: 'ada' });
  const session = await sessions.open(view(jar));
  await rejects(session.regenerate(), 'ERR_USAGE');
  session.data.seen = 1;
  expect(await session.save()).toBe(true);
  session.data.user = 'bob';
  await rejects(session.save(), 'ERR_USAGE');
  expect(await dataIn(jar)).toEqual({ user: 'ada', seen: 1 });

  const fresh = await sessions.open(view(cookieJar()));
  fresh.data.user = 'cy';
  await rejects(fresh.save(), 'ERR_USAGE');
  expect(await sessions.sessionsOf('cy')).toEqual([]);

  await rejects(session.destroy(), 'ERR_USAGE');
  expect(await dataIn(jar)).toEqual({});
});

test('refuses bad options and arguments', async () => {
  for (const options of [
    { store: {} },
    { ttl: 0 },
    { maxLifetime: -1 },
    { userOf: 'id' },
    { cookie: { maxAge: 1 } },
    { cookie: 'sid' },
  ])
    expect(codeOf(() => setUp(options))).toBe('ERR_USAGE');
  const { sessions } = setUp();
  for (const from of [
    undefined,
    'sid=1',
    new Headers(),
    Promise.resolve(cookieJar()),
    { headers: { cookie: '' } },
  ])
    await rejects(sessions.open(from), 'ERR_USAGE');
  await rejects(Object.assign(await sessions.open(cookieJar()), { data: null }).save(), 'ERR_USAGE');
});

describe('a late login', () => {
  async function underWay(data, options) {
    const site = setUp(options);
    const jar = await site.saved(data);
    const lateJar = jar.copy();
    const [first, late] = [await site.sessions.open(jar), await site.sessions.open(lateJar)];
    first.data.user = late.data.user = 'ada';
    return { ...site, jar, lateJar, first, late };
  }

  test.each([
    [{ cart: 1 }, 'save'],
    [{ cart: 1 }, 'regenerate'],
    [{ cart: 1, user: 'ada' }, 'regenerate'],
  ])('from %j by %s succeeds after another, as when a form is submitted twice', async (data, call) => {
    for (const isAtOnce of [false, true]) {
      const { first, late, jar, lateJar, dataIn } = await underWay(data);
      const results = isAtOnce
        ? await Promise.all([first[call](), late[call]()])
        : [await first[call](), await late[call]()];
      expect(results).toEqual([true, true]);
      for (const each of [jar, lateJar]) expect(await dataIn(each)).toEqual({ cart: 1, user: 'ada' });
    }
  });

  test.each([
    ['a logout', (first) => first.destroy()],
    ['a login and its logout', (first) => first.save().then(() => first.destroy())],
  ])('is refused after %s', async (_name, end) => {
    const { first, late, sessions } = await underWay({ cart: 1 });
    await end(first);
    expect([await late.save(), await late.save(), await sessions.sessionsOf('ada')]).toEqual([
      false,
      false,
      [],
    ]);
  });

  test('cannot be told from a bare regenerate without userOf, and is dropped', async () => {
    const { first, late } = await underWay({ cart: 1 }, { userOf: undefined });
    expect([await first.regenerate(), await late.regenerate()]).toEqual([true, false]);
  });
});

test('a jar whose getAll returns every cookie, as in SvelteKit, gives only those of the name', async () => {
  const { sessions, saved } = setUp();
  const { value } = (await saved({ user: 'ada' })).get('sid');
  const dataIn = async (jar) => (await sessions.open(jar)).data;
  const jarWith = (name) => ({ get: () => undefined, getAll: () => [{ name, value }] });
  expect(await dataIn(jarWith('other'))).toEqual({});
  for (const jar of [jarWith('sid'), { get: () => value }])
    expect(await dataIn(jar)).toEqual({ user: 'ada' });
});
