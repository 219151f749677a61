// A fleet in which some machines still run version 1.0 or 1.1.
import { describe, expect, test, vi } from 'vitest';
import { SealedCookie } from '../../src/integrations/cookie.js';
import { SessionStore } from '../../src/integrations/express-session.js';
import { SealedStore, memoryBackend } from '../../src/store/index.js';
import { raceApp, userOf } from '../sessions/race-app.mjs';
import { browser } from '../sessions/race-suite.js';
import { captureSessionWarnings } from '../sessions/warnings.js';
import { released } from '../support/released.js';
import { key, listen, serializerFor } from '../support/setup.js';

const files = ['index.js', 'store/index.js', 'integrations/express-session.js', 'integrations/cookie.js'];
const old = Object.assign({}, ...(await Promise.all(files.map((file) => released(file)))));
const oldSerializer = new old.Serializer({ keys: new old.Keyring([key]) });

captureSessionWarnings();

function fleet(options, backend = memoryBackend()) {
  const place = { backend, namespace: 's', onError: (error) => expect.unreachable(error.message) };
  return {
    backend,
    before: new old.SessionStore({ store: new old.SealedStore({ serializer: oldSerializer, ...place }) }),
    after: new SessionStore({
      store: new SealedStore({ serializer: serializerFor(), ...place }),
      ...options,
    }),
  };
}

const sample = () => ({
  cookie: { expires: new Date(Date.now() + 60_000), originalMaxAge: 60_000 },
  user: 'ada',
  cart: new Map([['a', [new Date(5), 1n]]]),
});

test.each([{}, { userOf, maxLifetime: 600_000 }])(
  'each version opens the sessions of the other: case %#',
  async (options) => {
    const { before, after } = fleet(options);
    const data = sample();
    await before.set('old', data);
    await after.set('new', data);
    expect([await after.get('old'), await after.get('new')]).toStrictEqual([data, data]);
    const stamp = options.userOf && { __sealpack: expect.any(Object) };
    for (const id of ['old', 'new']) expect(await before.get(id)).toStrictEqual({ ...data, ...stamp });
  },
);

test('each version opens the cookies of the other', async () => {
  const options = { name: 'sid', ttl: 60_000 };
  const both = [
    new old.SealedCookie({ serializer: oldSerializer, ...options }),
    new SealedCookie({ serializer: serializerFor(), ...options }),
  ];
  for (const [writer, reader] of [both, both.toReversed()]) {
    const header = (await writer.write('x'.repeat(5000))).map((each) => each.split(';')[0]).join('; ');
    expect((await reader.read(header)).value).toHaveLength(5000);
  }
});

describe.each(['express', 'fastify'])('under %s', (framework) => {
  /** One browser, whose requests go to either version. */
  async function site() {
    const stores = fleet({ userOf, maxLifetime: 600_000 });
    const addresses = {
      before: await listen(await raceApp(framework, stores.before)),
      after: await listen(await raceApp(framework, stores.after)),
    };
    let version;
    const client = browser({
      get fast() {
        return addresses[version];
      },
    });
    const on = (name) => {
      version = name;
      return client;
    };
    return { ...stores, on };
  }

  test('a session keeps its age and its standing when 1.0 rewrites it', async () => {
    const { after, on } = await site();
    await after.revoke('ada');
    await on('after').do(['logIn', 'ada']);
    const [{ createdAt }] = await after.sessionsOf('ada');
    await on('before').do(['set', { count: 1 }]);
    expect(await on('after').show()).toEqual({ user: 'ada', count: 1 });
    expect(await after.sessionsOf('ada')).toMatchObject([{ createdAt }]);
    await after.revoke('ada');
    expect(await on('before').show()).toEqual({});
  });

  test.each(['before', 'after'])(
    'a session made %s the upgrade stays revoked when 1.0 rewrites it',
    async (version) => {
      const { after, backend, on } = await site();
      await on(version).do(['logIn', 'ada']);
      vi.spyOn(backend, 'delete').mockResolvedValue(false);
      await after.revoke('ada');
      await on('before').do(['set', { count: 1 }]);
      expect((await on('before').show()).user).toBe('ada');
      expect(await on('after').show()).toEqual({});
    },
  );

  test("a session that 1.0 gave another user does not keep the first user's standing", async () => {
    const { after, on } = await site();
    await after.revoke('ada');
    await on('after').do(['logIn', 'ada']);
    await on('before').do(['set', { user: 'bob' }]);
    expect([await on('after').show(), await after.sessionsOf('ada')]).toEqual([{ user: 'bob' }, []]);
    await after.revoke('bob');
    expect(await on('after').show()).toEqual({});
  });
});

test('1.0 finds no session where a marker was left', async () => {
  const { before, after } = fleet();
  await after.set('a', sample());
  await after.destroy('a');
  expect(await before.get('a')).toBeNull();
});

const previous = Object.assign({}, ...(await Promise.all(files.map((file) => released(file, '1.1')))));

describe.each(['express', 'fastify'])('half on 1.1, under %s', (framework) => {
  async function site(slow, fast) {
    const { backend, after } = fleet({ userOf });
    const serializer = new previous.Serializer({ keys: new previous.Keyring([key]) });
    const onError = vi.fn();
    const store = new previous.SealedStore({ serializer, backend, namespace: 's', onError });
    const stores = { 1.1: new previous.SessionStore({ store, userOf }), now: after };
    const serve = async (version) => listen(await raceApp(framework, stores[version]));
    const servers = { slow: await serve(slow), fast: await serve(fast) };
    const client = browser(servers);
    await client.do(['logIn', 'ada'], ['set', { admin: true }]);
    return { client, servers, stores, onError };
  }

  describe.each([
    ['1.1', 'now'],
    ['now', '1.1'],
  ])('a slow request on %s, with the others on %s,', (slow, fast) => {
    test.each([[['logOut']], [['revoke', 'ada']], [['call', 'regenerate']]])(
      'revives nothing after %j',
      async (ending) => {
        for (const late of [['set', { late: 1 }], ['logInAgain']]) {
          const { client, stores } = await site(slow, fast);
          const stolen = client.copy();
          const finish = await client.begin([late]);
          await client.do(ending);
          expect([(await (await finish()).show()).user, await stolen.show()]).toEqual([undefined, {}]);
          for (const store of Object.values(stores)) expect(await store.sessionsOf('ada')).toEqual([]);
        }
      },
    );

    test('is merged, and neither version counts or trips over the markers', async () => {
      const { client, stores, onError } = await site(slow, fast);
      await client.do(['logOut']);
      await client.do(['logIn', 'ada']);
      await client.do(['logIn', 'ada'], ['set', { admin: true }]);
      const finish = await client.begin([['set', { late: 1 }]]);
      await client.do(['set', { admin: false }], ['revokeOthers']);
      await finish();
      expect(await client.show()).toEqual({ user: 'ada', admin: false, late: 1 });
      for (const store of Object.values(stores))
        expect([await store.length(), (await store.sessionsOf('ada')).length]).toEqual([1, 1]);
      expect(onError).not.toHaveBeenCalled();
    });

    test("signs a guest in although the other version's login came first", async () => {
      const { servers } = await site(slow, fast);
      const guest = browser(servers);
      await guest.do(['set', { cart: 1 }]);
      const finish = await guest.begin([['logIn', 'bob']]);
      await guest.do(['logIn', 'bob']);
      expect([await (await finish()).show(), await guest.show()]).toEqual([{ user: 'bob' }, { user: 'bob' }]);
    });
  });
});
