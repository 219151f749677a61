import { describe, expect, test } from 'vitest';
import { SessionStore } from '../../src/integrations/express-session.js';
import { SealedStore, memoryBackend } from '../../src/store/index.js';
import { listen, serializerFor, sleep } from '../support/setup.js';
import { raceApp, userOf } from './race-app.mjs';
import { browser, raceSuite } from './race-suite.js';
import { captureSessionWarnings } from './warnings.js';

captureSessionWarnings();

async function site(framework, options, storeOptions = { userOf }) {
  const backend = memoryBackend();
  const open = () =>
    new SessionStore({
      store: new SealedStore({ serializer: serializerFor(), backend, namespace: 's' }),
      ...storeOptions,
    });
  const serve = async () => listen(await raceApp(framework, open(), options));
  return { fast: await serve(), slow: await serve(), store: open() };
}

describe.each([
  ['express', { resave: false, rolling: false }],
  ['express', { resave: true, rolling: true }],
  ['fastify', { rolling: true }],
  ['fastify', { rolling: false }],
])('%s with %j', (framework, options) => raceSuite(() => site(framework, options)));

describe.each(['express', 'fastify'])('%s', (framework) => {
  test('a logout stays, and writes are merged, with no userOf', async () => {
    const servers = await site(framework, { resave: true }, {});
    const client = browser(servers);
    await client.do(['set', { user: 'ada', admin: true }]);
    const finishWrite = await client.begin([['set', { late: 1 }]]);
    const finishAfterLogout = await client.begin([
      ['call', 'reload'],
      ['set', { late: 2 }],
    ]);
    await client.do(['set', { admin: false }]);
    await finishWrite();
    expect(await client.show()).toEqual({ user: 'ada', admin: false, late: 1 });
    await client.do(['logOut']);
    await finishAfterLogout();
    expect(await servers.store.all()).toEqual([]);
  });

  test('a new session that was saved early is not saved again after its logout', async () => {
    const servers = await site(framework, {}, { userOf });
    const finish = await browser(servers).begin(
      [['set', { late: 1 }]],
      [
        ['set', { user: 'ada' }],
        ['call', 'save'],
      ],
    );
    await servers.store.revoke('ada', { handle: (await servers.store.sessionsOf('ada'))[0].handle });
    await finish();
    expect(await servers.store.all()).toEqual([]);
  });

  test('a revocation ends a first request that has set the user and not yet saved', async () => {
    const servers = await site(framework);
    const finish = await browser(servers).begin([], [['set', { user: 'ada' }]]);
    // Fastify dates a new session in whole milliseconds.
    await sleep(2);
    await servers.store.revoke('ada');
    expect(await (await finish()).show()).toEqual({});
  });

  test.each([
    ['a logout', ['logOut']],
    ['a revocation', ['revoke', 'ada']],
  ])(
    "save tells of a guest's login that %s has overtaken, with or without regenerate",
    async (_name, ending) => {
      for (const login of [
        ['set', { user: 'ada' }],
        ['logIn', 'ada'],
      ]) {
        const client = browser(await site(framework));
        await client.do(['set', { cart: 1 }]);
        const finish = await client.begin([login, ['save']]);
        await client.do(ending);
        const late = await finish();
        expect([late.result, (await late.show()).user]).toEqual(['ERR_SESSION_ENDED', undefined]);
      }
    },
  );

  test('a refused login leaves the stored session as it was, and the request without a user', async () => {
    const client = browser(await site(framework));
    await client.do(['set', { cart: 1 }]);
    const finish = await client.begin([
      ['set', { user: 'ada', cart: 2 }],
      ['save'],
      ['set', { notice: 1 }],
      ['show'],
    ]);
    await client.do(['revoke', 'ada']);
    expect([(await finish()).result, await client.show()]).toEqual([{ notice: 1 }, { cart: 1, notice: 1 }]);
  });

  test('an ordinary late save is no error, nor a second login that keeps the id', async () => {
    const client = browser(await site(framework));
    await client.do(['set', { cart: 1 }]);
    const finishLogin = await client.begin([['set', { user: 'ada', second: 1 }], ['save']]);
    await client.do(['set', { user: 'ada' }]);
    expect([(await finishLogin()).result, await client.show()]).toEqual([
      'saved',
      { cart: 1, user: 'ada', second: 1 },
    ]);
    const finishSave = await client.begin([['set', { late: 1 }], ['save']]);
    await client.do(['logOut']);
    expect((await finishSave()).result).toBe('saved');
  });

  test.each([
    ['alone', []],
    ['after a save without the user, as in passport,', [['delete', 'user'], ['save']]],
  ])('a regenerate that comes %s and signs nobody in is a logout', async (_name, steps) => {
    const client = browser(await site(framework, { saveUninitialized: true }));
    await client.do(['logIn', 'ada']);
    const finish = await client.begin([['logInAgain'], ['save']]);
    await client.do(...steps, ['call', 'regenerate']);
    expect((await finish()).result).toBe('ERR_SESSION_ENDED');
  });

  test.each([
    ['revokes, with no cookie', [], [['pause'], ['revoke', 'ada'], ['pause']]],
    ['revokes after a reload', [['logIn', 'ada']], [['call', 'reload'], ['revoke', 'ada'], ['pause']]],
    [
      'revokes after a regenerate',
      [['logIn', 'ada']],
      [
        ['call', 'regenerate'],
        ['revoke', 'ada'],
      ],
    ],
    ['destroys its session by id', [['logIn', 'ada']], [['destroyById']]],
  ])('a request that %s can sign the user in', async (_name, earlier, steps) => {
    const client = browser(await site(framework));
    await client.do(...earlier);
    expect(await client.do(...steps, ['logIn', 'ada'], ['save'])).toBe('saved');
    expect(await client.show()).toEqual({ user: 'ada' });
  });

  test("a request's revocation lets no other request's login through", async () => {
    const servers = await site(framework);
    const [thief, owner] = [browser(servers), browser({ fast: servers.slow })];
    await thief.do(['set', { cart: 1 }]);
    const finish = await thief.begin([['logIn', 'ada'], ['save']]);
    await owner.do(['revoke', 'ada'], ['logIn', 'ada']);
    expect([(await finish()).result, await owner.show()]).toEqual(['ERR_SESSION_ENDED', { user: 'ada' }]);
  });

  test.each([1, 3])(
    'an object that is held through %i reloads saves its change, and undoes no other',
    async (count) => {
      const client = browser(await site(framework));
      await client.do(['set', { room: 'lobby', admin: true }]);
      const reloads = Array.from({ length: count - 1 }, () => ['reloadHeld']);
      const finish = await client.begin(
        [['reloadHeld'], ['saveHeld', { room: 'lobby' }]],
        [['hold'], ...reloads],
      );
      await client.do(['set', { room: 'help', admin: false }]);
      await finish();
      expect(await client.show()).toEqual({ room: 'lobby', admin: false });
    },
  );

  test.each([{ expires: false }, { maxAge: false }])('%j means no expiry', async (values) => {
    const servers = await site(framework);
    const headers = { 'content-type': 'application/json' };
    const body = JSON.stringify([
      ['set', { user: 'ada' }],
      ['cookie', values],
    ]);
    const response = await fetch(servers.fast, { method: 'POST', headers, body });
    await response.text();
    const [setCookie] = response.headers.getSetCookie();
    expect(setCookie).not.toMatch(/Expires|Max-Age/);
    const client = browser(servers, setCookie.split(';')[0]);
    for (const again of [0, 1]) expect(await client.do(['set', { again }], ['maxAge'])).toBeNull();
    expect(await client.show()).toEqual({ user: 'ada', again: 1 });
    expect((await servers.store.sessionsOf('ada'))[0].expiresAt - Date.now()).toBeGreaterThan(86_000_000);
  });
});

test("Fastify's regenerate does not carry a revoked user to a new id", async () => {
  const servers = await site('fastify');
  const client = browser(servers);
  await client.do(['logIn', 'ada']);
  await client.do(['call', 'regenerate', ['user']]);
  expect(await client.show()).toEqual({ user: 'ada' });
  const finish = await client.begin([['call', 'regenerate', ['user']]]);
  await servers.store.revoke('ada');
  expect(await (await finish()).show()).toEqual({});
});

describe.each([{ userOf }, {}])("Fastify's regenerate, with the options %o,", (options) => {
  async function underWay(steps = []) {
    const client = browser(await site('fastify', {}, options));
    await client.do(['set', { user: 'ada', admin: true, trial: true, theme: 'light' }]);
    const keep = ['user', 'admin', 'trial', 'theme', 'banned'];
    return {
      client,
      finish: await client.begin([...steps, ['call', 'regenerate', keep], ['set', { late: 1 }]]),
    };
  }

  test('keeps no key of a session that has ended', async () => {
    const { client, finish } = await underWay();
    await client.do(['logOut']);
    expect(await (await finish()).show()).toEqual({ late: 1 });
  });

  test('keeps each key as it is now, or as its own request set it', async () => {
    const { client, finish } = await underWay([['set', { theme: 'dark' }]]);
    await client.do(['set', { admin: false, banned: true, theme: 'blue', other: 1 }], ['delete', 'trial']);
    const expected = { user: 'ada', admin: false, banned: true, theme: 'dark', late: 1 };
    expect(await (await finish()).show()).toEqual(expected);
  });
});

test('in Express, a copy from the session that was regenerated does not undo admin = false', async () => {
  const client = browser(await site('express'));
  await client.do(['set', { user: 'ada', admin: true }]);
  const finish = await client.begin([['logInAgain']]);
  await client.do(['set', { admin: false }]);
  expect(await (await finish()).show()).toEqual({ user: 'ada', admin: false });
});
