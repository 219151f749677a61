// The races that lose logouts and writes, over HTTP. A slow request runs on one server, and the rest on another.
import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import { sleep } from '../support/setup.js';

async function post(address, cookie, steps) {
  const headers = { cookie, 'content-type': 'application/json' };
  const response = await fetch(address, { method: 'POST', headers, body: JSON.stringify(steps) });
  const text = await response.text();
  const { result, code } = JSON.parse(text);
  if (code !== 'ERR_SESSION_ENDED') expect(response.status, text).toBe(200);
  return { result: code ?? result, cookie: response.headers.getSetCookie().at(-1)?.split(';')[0] };
}

/** A browser on the servers at `fast` and `slow`. */
export function browser(servers, cookie = '') {
  return {
    async do(...steps) {
      const response = await post(servers.fast, cookie, steps);
      cookie = response.cookie ?? cookie;
      return response.result;
    },
    /** A copy of the cookie as it is now, which no response changes. */
    copy(kept = cookie) {
      const run = async (...steps) => (await post(servers.fast, kept, steps)).result;
      return { do: run, show: () => run(['show']) };
    },
    show() {
      return this.do(['show']);
    },
    /** Runs `before`, then waits in the handler. The result lets it go on with `after`, and gives its `result` and a copy of its cookie. */
    async begin(after = [], before = []) {
      const [reached, released, sent] = [randomUUID(), randomUUID(), cookie];
      const response = post(servers.slow, sent, [
        ...before,
        ['signal', reached],
        ['wait', released],
        ...after,
      ]);
      await Promise.race([post(servers.slow, '', [['wait', reached]]), response]);
      return async () => {
        await post(servers.slow, '', [['signal', released]]);
        const { cookie: received = sent, result } = await response;
        return { ...this.copy(received), result };
      };
    },
  };
}

const SLOW_REQUESTS = [
  ['only reads', []],
  ['writes', [['set', { late: 1 }]]],
  [
    'changes a Set',
    [
      ['addToSet', 1],
      ['call', 'save'],
    ],
  ],
  [
    'saves twice',
    [
      ['set', { late: 1 }],
      ['call', 'save'],
      ['set', { late: 2 }],
    ],
  ],
  [
    'reloads and writes',
    [
      ['call', 'reload'],
      ['set', { late: 1 }],
    ],
  ],
];

/** `site()` gives the addresses `fast` and `slow` of two race apps on one backend, with `userOf`. */
export function raceSuite(site) {
  async function signedIn(user = randomUUID(), servers = site()) {
    const client = browser(await servers);
    await client.do(['logIn', user], ['set', { admin: true }], ['makeSet']);
    return { client, user };
  }

  test.each([
    ['logout', () => ['logOut']],
    ['regenerate', () => ['call', 'regenerate']],
    ['revocation', (user) => ['revoke', user]],
  ])('no request that was under way undoes a %s', async (_name, ending) => {
    for (const [kind, steps] of SLOW_REQUESTS) {
      const { client, user } = await signedIn();
      const stolen = client.copy();
      const finish = await client.begin(steps);
      await client.do(ending(user));
      await finish();
      expect(await stolen.show(), kind).toEqual({});
    }
  });

  test('overlapping requests keep what each set or deleted, and none undoes admin = false', async () => {
    for (const [kind, steps] of SLOW_REQUESTS) {
      const { client, user } = await signedIn();
      await client.do(['set', { mine: 1, theirs: 1 }]);
      const finish = await client.begin([...steps, ...(steps.length > 0 ? [['delete', 'mine']] : [])]);
      await client.do(['set', { admin: false, early: 1 }], ['delete', 'theirs']);
      await finish();
      const late = steps.findLast(([name]) => name === 'set')?.[1];
      const seen = kind === 'changes a Set' ? [1] : [];
      const mine = steps.length > 0 ? undefined : 1;
      expect(await client.show(), kind).toEqual({ user, admin: false, early: 1, seen, mine, ...late });
    }
  });

  test('twenty requests at once each keep their key', async () => {
    const { client } = await signedIn();
    const keys = Array.from({ length: 20 }, (_, index) => ({ [`key${index}`]: index }));
    const finishes = await Promise.all(keys.map((values) => client.begin([['set', values]])));
    await Promise.all(finishes.map((finish) => finish()));
    expect(await client.show()).toMatchObject(Object.assign({}, ...keys));
  });

  test('a late write is dropped when the session has another user', async () => {
    const { client } = await signedIn();
    const finish = await client.begin([['set', { card: 'of the first user' }]]);
    await client.do(['set', { user: 'another', admin: false }]);
    await finish();
    expect(await client.show()).toEqual({ user: 'another', admin: false, seen: [] });
  });

  test('a slow request does not undo "remember me"', async () => {
    const { client } = await signedIn();
    const finish = await client.begin([['set', { late: 1 }]]);
    await client.do(['cookie', { maxAge: 9e9 }], ['call', 'save']);
    await finish();
    expect(await client.do(['maxAge'])).toBeGreaterThan(8e9);
  });

  test('a revocation ends a login that is under way, and none that comes after it', async () => {
    const [client, user] = [browser(await site()), randomUUID()];
    const finish = await client.begin([], [['logIn', user]]);
    await client.do(['revoke', user]);
    expect((await (await finish()).show()).user).toBeUndefined();
    await client.do(['revoke', user], ['logIn', user]);
    expect((await client.show()).user).toBe(user);
  });

  test.each([
    ['checks the password', []],
    ['reloads its session', [['call', 'reload']]],
  ])('a revocation ends a login that only regenerates after it %s', async (_name, steps) => {
    const [servers, user] = [await site(), randomUUID()];
    const client = browser(servers);
    if (steps.length > 0) await client.do(['set', { cart: 1 }]);
    const finish = await client.begin([...steps, ['logIn', user]]);
    // Fastify dates a new session in whole milliseconds.
    await sleep(2);
    await browser({ fast: servers.slow }).do(['revoke', user]);
    expect((await (await finish()).show()).user).toBeUndefined();
  });

  test.each([
    ['a logout', () => ['logOut']],
    ['a logout that keeps the session', () => ['set', { user: false, passport: {} }]],
    ['a revocation', (user) => ['revoke', user]],
    ['a revocation of the device', (user, [{ handle }]) => ['revoke', user, { handle }]],
  ])('a request that signs its user in again does not undo %s', async (_name, ending) => {
    const { client, user } = await signedIn();
    const finish = await client.begin([['logInAgain'], ['save']]);
    await client.do(ending(user, await client.do(['devices', user])));
    const late = await finish();
    expect([late.result, (await late.show()).user]).toEqual(['ERR_SESSION_ENDED', undefined]);
  });

  test.each(['a guest', 'a user'])('a login form that %s submits twice signs in both times', async (who) => {
    for (const isAtOnce of [false, true]) {
      const user = randomUUID();
      const client = who === 'a user' ? (await signedIn(user)).client : browser(await site());
      await client.do(['set', { cart: 1 }]);
      const submit = () => client.begin([['logIn', user], ['save']]);
      const [first, second] = [await submit(), await submit()];
      const replies = isAtOnce ? await Promise.all([first(), second()]) : [await first(), await second()];
      for (const reply of replies) expect([reply.result, (await reply.show()).user]).toEqual(['saved', user]);
    }
  });

  test('a late login is refused once the login that replaced its session has logged out', async () => {
    const { client, user } = await signedIn();
    const finish = await client.begin([['logInAgain'], ['save']]);
    await client.do(['logIn', user]);
    await client.do(['logOut']);
    expect((await finish()).result).toBe('ERR_SESSION_ENDED');
  });

  test('a revocation spares one session, and no other request that came with its cookie', async () => {
    const { client, user } = await signedIn();
    const finishCopy = await client.begin([['logInAgain'], ['save']]);
    const finishOwn = await client.begin([['logInAgain'], ['save']], [['revokeOthers']]);
    const finishLaterCopy = await client.begin([['logInAgain'], ['save']]);
    expect((await (await finishOwn()).show()).user).toBe(user);
    for (const finish of [finishCopy, finishLaterCopy])
      expect((await finish()).result).toBe('ERR_SESSION_ENDED');
  });

  test('a late login does not undo admin = false in the session that replaced its own', async () => {
    const { client, user } = await signedIn();
    const finish = await client.begin([['logInAgain']]);
    await client.do(['logInAgain'], ['set', { admin: false }]);
    expect(await (await finish()).show()).toMatchObject({ user, admin: false });
  });

  test('a request can sign its user in again, also after it has revoked the others or all', async () => {
    const { client, user } = await signedIn();
    for (const steps of [[], [['revokeOthers']], [['revoke', user]], [['revoke', user], ['pause']]]) {
      await client.do(...steps, ['logInAgain']);
      expect(await client.show()).toMatchObject({ user, admin: true });
    }
  });

  test('lists the devices, ends one, and ends all but this one', async () => {
    const [user, servers, clients] = [randomUUID(), site(), []];
    for (const name of ['phone', 'laptop', 'tablet']) {
      clients.push((await signedIn(user, servers)).client);
      await clients.at(-1).do(['set', { name }]);
    }
    const users = () => Promise.all(clients.map(async (client) => (await client.show()).user));
    const devices = await clients[0].do(['devices', user]);
    expect(devices.map(({ data }) => data.name)).toEqual(['phone', 'laptop', 'tablet']);
    await clients[0].do(['revoke', user, { handle: devices[1].handle }]);
    expect(await users()).toEqual([user, undefined, user]);
    await clients[0].do(['revokeOthers'], ['set', { after: 1 }]);
    expect(await users()).toEqual([user, undefined, undefined]);
    expect(await clients[0].do(['devices', user])).toMatchObject([{ data: { name: 'phone', after: 1 } }]);
  });
}
