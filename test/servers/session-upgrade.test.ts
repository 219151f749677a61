// A fleet in which some machines still run version 1.0.
import { describe, expect, test, vi } from 'vitest';
import { SealedCookie } from '../../src/integrations/cookie.js';
import { SessionStore } from '../../src/integrations/express-session.js';
import { SealedStore, memoryBackend } from '../../src/store/index.js';
import { raceApp, userOf } from '../sessions/race-app.mjs';
import { browser } from '../sessions/race-suite.js';
import { released } from '../support/released.js';
import { key, listen, serializerFor } from '../support/setup.js';

const files = ['index.js', 'store/index.js', 'integrations/express-session.js', 'integrations/cookie.js'];
const old = Object.assign({}, ...(await Promise.all(files.map((file) => released(file)))));
const oldSerializer = new old.Serializer({ keys: new old.Keyring([key]) });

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
