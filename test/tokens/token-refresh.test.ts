// With a provider whose refresh tokens work once.
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { defineClass } from '../../src/index.js';
import { SealedStore, TokenCache, memoryBackend } from '../../src/store/index.js';
import { isFailedRefresh } from '../../src/tokens/results.js';
import { rejects, serializerFor, sleep } from '../support/setup.js';
import { oneTimeProvider, unreliable } from './token-parts.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());
const pass = (milliseconds) => vi.advanceTimersByTimeAsync(milliseconds);
/** Lets time pass until the call ends, and gives the token's number or the error's code. */
async function outcomeOf(call) {
  let outcome;
  call.then(
    (value) => (outcome = value.number),
    (error) => (outcome = error.code ?? error.message),
  );
  await pass(0);
  for (let waited = 0; outcome === undefined && waited < 30_000; waited += 100) await pass(100);
  return outcome;
}

/** Two processes on one store, whose first token has just expired. */
async function fleet({ isCold = false, allow = [], limits, ...options } = {}) {
  const [shared, provider] = [memoryBackend(), oneTimeProvider()];
  const [one, other] = [0, 1].map(() => {
    const [link, onError] = [unreliable(shared), vi.fn()];
    const serializer = serializerFor(allow, { limits });
    const store = new SealedStore({ serializer, backend: link.backend, namespace: 'tokens', onError });
    const cache = new TokenCache({ store, ...options });
    const get = (shape = (value) => ({ value, ttl: 600_000 }), getOptions) =>
      cache.get('api', async (previous, context) => shape(provider.refresh(previous), context), getOptions);
    return { link, cache, get, codes: () => onError.mock.calls.map(([error]) => error.code) };
  });
  if (!isCold) await one.get((value) => ({ value, ttl: 1000 }));
  await pass(1000);
  const cutOff =
    (...members) =>
    (value) => {
      for (const { link } of members) link.isDown = true;
      return { value, ttl: 3_600_000 };
    };
  /** Gives the function that puts the entry back as it is now. */
  async function snapshot() {
    const store = new SealedStore({ serializer: serializerFor(), backend: shared, namespace: 'tokens' });
    const entry = await store.get('api');
    return () => store.set('api', entry);
  }
  return { one, other, provider, cutOff, snapshot };
}

test.each([undefined, NaN, 0, -5, Infinity, '3600', null])(
  'a ttl of %s is an error, and the token is still the next previous',
  async (ttl) => {
    const { one, other } = await fleet({ keepExpired: 5000 });
    expect(await outcomeOf(one.get((value) => ({ value, ttl })))).toBe('ERR_USAGE');
    expect(one.codes()).toEqual(['ERR_USAGE']);
    await pass(60_000);
    expect(await outcomeOf(other.get())).toBe(3);
  },
);

test("the provider's response, returned bare, is still the next previous", async () => {
  const { one, other } = await fleet();
  expect(await outcomeOf(one.get((value) => value))).toBe('ERR_USAGE');
  expect(await outcomeOf(other.get())).toBe(3);
});

const GOOD = { access: 'a1', refresh: 'r1', scope: 'mail', type: 'Bearer' };
const cyclic = (value) => Object.assign(value, { self: value });

test.each([
  ['an error body', { value: { error: 'temporarily_unavailable' }, ttl: NaN }],
  ['the fields of one', { value: { access: undefined, refresh: null, type: 'Bearer', at: 1 }, ttl: NaN }],
  ['no value', { value: undefined }],
  ['a Response', new Response('', { status: 503 })],
])('%s without a ttl is a failed refresh, and the good token stays', async (_name, result) => {
  const { one, other } = await fleet({ isCold: true });
  await one.cache.set('api', { value: GOOD, ttl: 600_000 });
  await pass(590_000);
  for (const { cache } of [one, other, one]) expect(await cache.get('api', () => result)).toEqual(GOOD);
  await pass(10_000);
  expect(await outcomeOf(one.cache.get('api', () => result))).toBe('ERR_USAGE');
  expect(await other.cache.get('api', (value) => ({ value, ttl: 1000 }))).toEqual(GOOD);
  expect(one.codes()).toEqual(['ERR_USAGE', 'ERR_USAGE', 'ERR_USAGE']);
});

test.each([
  ['fewer fields', GOOD, { refresh: 'r2' }, { ...GOOD, refresh: 'r2' }],
  [
    'a nested token',
    { tokens: GOOD, user: 'ada' },
    { tokens: { refresh: 'r2' } },
    { tokens: { ...GOOD, refresh: 'r2' }, user: 'ada' },
  ],
  ['a number for a token', { type: 'Bearer', refresh: 1 }, { type: 'Bearer', refresh: 2 }],
  ['a cycle', cyclic({ refresh: 'r1' }), cyclic({ refresh: 'r2' })],
  ['a bare text', 'r1', 'r2'],
])('a result with %s and no ttl is the next previous', async (_name, before, after, kept = after) => {
  const { one, other } = await fleet({ isCold: true });
  await one.cache.set('api', { value: before, ttl: 1000 });
  await pass(1000);
  expect(await outcomeOf(one.cache.get('api', () => ({ value: after })))).toBe('ERR_USAGE');
  expect(await other.cache.get('api', (value) => ({ value, ttl: 1000 }))).toEqual(kept);
});

test.each([
  ['numbers', { refresh: 1 }, { error: 'busy' }],
  ['bytes', { refresh: Uint8Array.of(1) }, { error: 'busy' }],
  ['a Map', new Map([['refresh', 'r1']]), new Map([['error', 'busy']])],
])('an error body does not replace a token with %s', async (_name, before, body) => {
  const { one, other } = await fleet({ isCold: true });
  await one.cache.set('api', { value: before, ttl: 1000 });
  await pass(1000);
  await rejects(
    one.cache.get('api', () => ({ value: body })),
    'ERR_USAGE',
  );
  expect(await other.cache.get('api', (value) => ({ value, ttl: 1000 }))).toEqual(before);
});

test('nor does a new Date pass for renewed text', () => {
  expect(isFailedRefresh({ access: undefined, at: new Date(2) }, { ...GOOD, at: new Date(1) })).toBe(true);
});

test('an error body that looks renewed does not take the refresh token away', async () => {
  const { one, other } = await fleet({ isCold: true });
  await one.cache.set('api', { value: { tokens: GOOD, status: 'ok' }, ttl: 1000 });
  await pass(1000);
  await rejects(
    one.cache.get('api', () => ({ tokens: { refresh: null }, status: 'busy' })),
    'ERR_USAGE',
  );
  const previous = await other.cache.get('api', (value) => ({ value, ttl: 1000 }));
  expect(previous).toEqual({ tokens: GOOD, status: 'busy' });
});

test('a copy keeps the instances that can be stored, with their marks', async () => {
  const Login = defineClass(class {}, { name: 'Marked', encrypted: ['secret'], transient: ['password'] });
  const { one, other } = await fleet({ allow: [Login] });
  const login = (more) => Object.assign(new Login(), { secret: 's', password: 'never written', ...more });
  const parts = { whole: login(), spoilt: login({ claims() {} }), scopes: new Set(['mail']), big: 1n };
  const byName = new Map([['a', cyclic({ claims() {} })]]);
  await outcomeOf(one.get((value) => ({ value: { ...value, ...parts, byName }, ttl: 600_000 })));
  const previous = await other.cache.get('api', (value) => ({ value, ttl: 1000 }));
  const stored = Object.assign(new Login(), { secret: 's' });
  expect(previous).toStrictEqual({
    ...parts,
    number: 2,
    whole: stored,
    spoilt: stored,
    byName: new Map([['a', cyclic({})]]),
  });
});

test('a copy has what toJSON shows and what it hides, but never a transient field', async () => {
  const { one, other } = await fleet();
  class Hiding {
    #shown = 'a2';
    refresh = 'r2';
    toJSON() {
      return { access: this.#shown, refresh: '[hidden]' };
    }
  }
  class Telling {
    password = 'never written';
    toJSON() {
      return { ...this, renamed: this.password };
    }
  }
  defineClass(Telling, { name: 'Telling', transient: ['password'] });
  await outcomeOf(one.get(() => ({ value: [new Hiding(), new Telling()], ttl: 600_000 })));
  const previous = await other.cache.get('api', (value) => ({ value, ttl: 1000 }));
  expect(previous).toEqual([{ access: 'a2', refresh: 'r2' }, {}]);
});

test('a plain copy has no transient field', async () => {
  const { one, other } = await fleet();
  const Login = defineClass(class {}, { name: 'Login', transient: ['password'] });
  const login = Object.assign(new Login(), { user: 'ada', password: 'never written' });
  await outcomeOf(one.get((value) => ({ value: { ...value, login, claims() {} }, ttl: 600_000 })));
  const previous = await other.cache.get('api', (value) => ({ value, ttl: 1000 }));
  expect(previous).toEqual({ number: 2, login: { user: 'ada' } });
});

class TokenSet {}
test.each([
  ['an unknown class', (value) => Object.assign(new TokenSet(), value)],
  ['a function', (value) => ({ ...value, big: 1n, claims() {} })],
])('a value with %s is served here, and others refresh from its plain copy', async (_name, spoil) => {
  const { one, other } = await fleet();
  let spoilt;
  const code = await outcomeOf(one.get((value) => ({ value: (spoilt = spoil(value)), ttl: 600_000 })));
  expect(code).toMatch(/ERR_CLASS_NOT_ALLOWED|ERR_UNSERIALIZABLE/);
  expect(one.codes()).toEqual([code]);
  expect(await one.get()).toBe(spoilt);
  expect([await outcomeOf(other.get()), await outcomeOf(one.get())]).toEqual([3, 3]);
});

test('if not even a copy can be stored, no other process uses the spent token', async () => {
  const { one, other } = await fleet({ limits: { maxBytes: 2000 } });
  const huge = (value) => ({ value: { ...value, photo: 'x'.repeat(5000) }, ttl: 600_000 });
  expect(await outcomeOf(one.get(huge))).toBe('ERR_LIMIT');
  await pass(60_000);
  expect([await outcomeOf(one.get()), await outcomeOf(other.get())]).toEqual([2, 'ERR_UNSERIALIZABLE']);
  await rejects(one.cache.flush(), 'ERR_LIMIT');
  await one.cache.expire('api');
  await expect(one.cache.get('api', () => Promise.reject(new Error('busy')))).rejects.toThrow('busy');
  expect(await outcomeOf(other.get())).toBe('ERR_UNSERIALIZABLE');
  expect([await outcomeOf(one.get()), await outcomeOf(other.get())]).toEqual([3, 3]);
});

test.each([
  ['a refreshed', false, 2],
  ['a first', true, 1],
])(
  '%s token outlasts an outage of ten minutes, and is stored with no further call',
  async (_, isCold, number) => {
    const { one, other, cutOff } = await fleet({ isCold });
    expect(await outcomeOf(one.get(cutOff(one, other)))).toBe(number);
    await pass(600_000);
    expect([await outcomeOf(one.get()), await outcomeOf(other.get())]).toEqual([number, 'ERR_STORAGE']);
    expect(one.codes()).toEqual(['ERR_STORAGE']);
    await rejects(one.cache.flush(), 'ERR_STORAGE');
    one.link.isDown = other.link.isDown = false;
    await pass(1000);
    expect(await outcomeOf(other.get())).toBe(number);
    await one.cache.flush();
  },
);

test('a process that is back first after an outage does not use the spent token', async () => {
  const { one, other, cutOff, provider } = await fleet();
  await outcomeOf(one.get(cutOff(one, other)));
  await pass(60_000);
  other.link.isDown = false;
  const early = other.get();
  await pass(1500);
  one.link.isDown = false;
  expect([await outcomeOf(early), provider.refused]).toEqual([2, 0]);
});

test('nor does it while the load that the outage interrupted still runs', async () => {
  const { one, other, cutOff, provider } = await fleet();
  const slow = one.get(async (value) => {
    const loaded = cutOff(one)(value);
    await sleep(20_000);
    return loaded;
  });
  await pass(10_000);
  const early = other.get();
  await pass(100);
  one.link.isDown = false;
  expect([await outcomeOf(slow), await outcomeOf(early), provider.refused]).toEqual([2, 2, 0]);
});

test('a write that hangs holds up neither the caller nor the next attempt', async () => {
  const { one, other } = await fleet();
  const hangOnce = (value) => {
    vi.spyOn(one.link.backend, 'swap').mockImplementationOnce(() => new Promise(() => {}));
    return { value, ttl: 600_000 };
  };
  expect([await outcomeOf(one.get(hangOnce)), await outcomeOf(other.get())]).toEqual([2, 2]);
});

test('a token in memory does not bring back one that was deleted', async () => {
  const { one, other, cutOff, provider } = await fleet();
  await outcomeOf(one.get(cutOff(one)));
  await other.cache.delete('api');
  provider.logInAgain();
  one.link.isDown = false;
  await pass(1000);
  expect([await outcomeOf(other.get()), await outcomeOf(one.get())]).toEqual([3, 3]);
  // The outage, and then the drop: a store that had lost the entry would look the same.
  expect(one.codes()).toEqual(['ERR_STORAGE', 'ERR_STORAGE']);
});

test('a token in memory replaces the spent one that an older snapshot brings back', async () => {
  const { one, other, cutOff, provider, snapshot } = await fleet();
  const restore = await snapshot();
  await one.get();
  await pass(600_000);
  expect(await outcomeOf(one.get(cutOff(one, other)))).toBe(3);
  await restore();
  one.link.isDown = other.link.isDown = false;
  await pass(1000);
  expect([await outcomeOf(other.get()), await outcomeOf(one.get()), provider.refused]).toEqual([3, 3, 0]);
});

test('but not the token of another login, however few its refreshes', async () => {
  const { one, other, cutOff } = await fleet();
  await one.get();
  await pass(600_000);
  await outcomeOf(one.get(cutOff(one)));
  await other.cache.set('api', { value: { number: 100 }, ttl: 600_000 });
  one.link.isDown = false;
  await pass(1000);
  expect([await outcomeOf(other.get()), await outcomeOf(one.get())]).toEqual([100, 100]);
});

test('a token whose entry vanished during its load is reported, also if no call failed', async () => {
  const { one, other } = await fleet();
  await one.get(async (value) => (await other.cache.delete('api'), { value, ttl: 600_000 }));
  expect(one.codes()).toEqual(['ERR_STORAGE']);
  await other.cache.get('api', async () => (await other.cache.delete('api'), { value: 1, ttl: 600_000 }));
  expect(other.codes()).toEqual([]);
});

test('a token in memory can be expired while the store is down', async () => {
  const { one, other, cutOff } = await fleet();
  await outcomeOf(one.get(cutOff(one)));
  await rejects(one.cache.expire('api'), 'ERR_STORAGE');
  expect(await outcomeOf(one.get())).toBe('ERR_STORAGE');
  one.link.isDown = false;
  expect(await outcomeOf(other.get())).toBe(3);
});

test('without onError, a token that is only in memory gets a warning', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const link = unreliable(memoryBackend());
  const store = new SealedStore({ serializer: serializerFor(), backend: link.backend, namespace: 't' });
  const load = () => ((link.isDown = true), { value: { number: 1 }, ttl: 600_000 });
  expect(await outcomeOf(new TokenCache({ store }).get('api', load))).toBe(1);
  expect(warn.mock.lastCall[1].code).toBe('SEALPACK_TOKEN_NOT_STORED');
  warn.mockRestore();
});

test('fifty callers that saw the same token rejected cause one refresh', async () => {
  const { one, other } = await fleet();
  const rejected = await one.get();
  const callers = Array.from({ length: 50 }, async (_, index) => {
    const { cache, get } = index % 2 ? one : other;
    await sleep(index * 10);
    const didExpire = await cache.expire('api', ({ number }) => number === rejected.number);
    const { number } = await get((value) => sleep(200).then(() => ({ value, ttl: 600_000 })));
    return { didExpire, number };
  });
  await pass(2000);
  const results = await Promise.all(callers);
  expect(new Set(results.map(({ number }) => number))).toEqual(new Set([3]));
  expect(results.filter(({ didExpire }) => didExpire)).toHaveLength(1);
});

test('an expired token is not the fallback of a failed refresh, also on a slower clock', async () => {
  const { one, other } = await fleet({ keepExpired: 1000 });
  await outcomeOf(one.get());
  await pass(10_000);
  expect([await one.cache.expire('api'), await one.cache.expire('api')]).toEqual([true, false]);
  vi.setSystemTime(Date.now() - 5000);
  await expect(other.cache.get('api', () => Promise.reject(new Error('busy')))).rejects.toThrow('busy');
  await pass(10_000);
  expect(await outcomeOf(other.get())).toBe(3);
});

test('a call after expire does not take the rejected token from a refresh that began before', async () => {
  const { one, other } = await fleet();
  const swap = one.link.backend.swap;
  const slowAnswer = (value) => {
    const late = (...call) => swap(...call).finally(() => sleep(500));
    vi.spyOn(one.link.backend, 'swap').mockImplementationOnce(late);
    return { value, ttl: 600_000 };
  };
  one.get(slowAnswer);
  await pass(100);
  expect(await other.cache.expire('api', ({ number }) => number === 2)).toBe(true);
  expect(await outcomeOf(one.get())).toBe(3);
});

test('a load that hangs times out, is aborted, and frees the lease', async () => {
  const { one, other } = await fleet({ timeout: 3000 });
  let seen;
  const hang = (_previous, { signal }) => ((seen = signal), new Promise(() => {}));
  expect(await outcomeOf(one.cache.get('api', hang))).toBe('ERR_TIMEOUT');
  expect(seen.reason.code).toBe('ERR_TIMEOUT');
  expect((await other.get()).number).toBe(2);
});

test('an answer that comes after the timeout is kept, and serves a load that failed for it', async () => {
  const { one, other, provider } = await fleet();
  const late = (value) => sleep(5000).then(() => ({ value, ttl: 600_000 }));
  expect(await outcomeOf(one.get(late, { timeout: 1000 }))).toBe('ERR_TIMEOUT');
  const second = other.cache.get('api', (previous) => sleep(6000).then(() => provider.refresh(previous)));
  expect([await outcomeOf(second), provider.refused]).toEqual([2, 1]);
});

test.each([2000, 6000])('a late answer does not replace that of a later load of %i ms', async (time) => {
  const { one, other } = await fleet();
  const answer = (number, after) => () => sleep(after).then(() => ({ value: { number }, ttl: 600_000 }));
  await outcomeOf(one.cache.get('api', answer(2, 5000), { timeout: 1000 }));
  other.cache.get('api', answer(3, time));
  await pass(10_000);
  expect(await outcomeOf(one.get())).toBe(3);
});

test('of two answers that both come after their timeouts, the later load has the last word', async () => {
  const { one, other } = await fleet({ timeout: 1000 });
  const answer = (number) => () => sleep(5000).then(() => ({ value: { number }, ttl: 600_000 }));
  expect(await outcomeOf(one.cache.get('api', answer(2)))).toBe('ERR_TIMEOUT');
  expect(await outcomeOf(other.cache.get('api', answer(3)))).toBe('ERR_TIMEOUT');
  await pass(10_000);
  expect(await outcomeOf(one.get())).toBe(3);
});

test('the later load has it too if it answers first, and a third has failed since', async () => {
  const { one, other } = await fleet({ timeout: 1000 });
  const answer = (number, after) => () => sleep(after).then(() => ({ value: { number }, ttl: 600_000 }));
  await outcomeOf(one.cache.get('api', answer(2, 8000)));
  await outcomeOf(other.cache.get('api', answer(3, 3000)));
  expect(await outcomeOf(one.cache.get('api', () => Promise.reject(new Error('busy'))))).toBe('busy');
  await pass(10_000);
  expect(await outcomeOf(one.get())).toBe(3);
});

test.each(['this', 'another'])("a call's timeout ends its wait for a load of %s process", async (whose) => {
  const { one, other, provider } = await fleet();
  const waiter = whose === 'this' ? one : other;
  const slow = one.get((value) => sleep(20_000).then(() => ({ value, ttl: 600_000 })));
  await pass(100);
  const [impatient, patient] = [waiter.get(undefined, { timeout: 1000 }), waiter.get()];
  expect(await outcomeOf(impatient)).toBe('ERR_TIMEOUT');
  expect([await outcomeOf(slow), await outcomeOf(patient), provider.refused]).toEqual([2, 2, 0]);
});

test('when every caller has timed out, the process stops asking the store', async () => {
  const { one, other } = await fleet();
  one.get(() => new Promise(() => {}));
  await pass(100);
  expect(await outcomeOf(other.get(undefined, { timeout: 1000 }))).toBe('ERR_TIMEOUT');
  await pass(1000);
  const { calls } = other.link;
  await pass(10_000);
  expect(other.link.calls).toBe(calls);
});

test("a call's timeout does not withhold a token that was loaded in time", async () => {
  const { one, cutOff } = await fleet();
  const calls = [0, 1].map(() => one.get(cutOff(one), { timeout: 500 }));
  expect([await outcomeOf(calls[0]), await outcomeOf(calls[1])]).toEqual([2, 2]);
});

test("a caller's signal ends its own wait, and not the load", async () => {
  const { one } = await fleet();
  const abort = new AbortController();
  const slow = (value) => sleep(5000).then(() => ({ value, ttl: 600_000 }));
  const [impatient, patient] = [one.get(slow, { signal: abort.signal }), one.get(slow)];
  abort.abort(new Error('left'));
  expect([await outcomeOf(impatient), await outcomeOf(patient)]).toEqual(['left', 2]);
  expect(await outcomeOf(one.get(slow, { signal: abort.signal }))).toBe('left');
});

test('the token of a new login wins over a refresh that is under way', async () => {
  const { one, other } = await fleet();
  one.get((value) => sleep(500).then(() => ({ value, ttl: 600_000 })));
  await pass(100);
  await other.cache.set('api', { value: { number: 100 }, ttl: 600_000 });
  await pass(1000);
  expect(await outcomeOf(one.get())).toBe(100);
});

test('with no timeout given, a load that hangs ends after two minutes, and another process loads', async () => {
  const { one, other } = await fleet();
  const hanging = one.cache.get('api', () => new Promise(() => {})).catch((error) => error.code);
  await pass(100);
  const waiting = other.get();
  await pass(121_000);
  expect([await hanging, (await waiting).number]).toEqual(['ERR_TIMEOUT', 2]);
});

describe('while the provider fails', () => {
  const busy = () => Promise.reject(new Error('busy'));
  async function failUntilPaused({ cache }) {
    for (let call = 0; call < 5; call++) await cache.get('api', busy).catch(() => {});
  }

  test.each([
    ['throws', busy, false],
    ['returns an error body', () => ({ value: { error: 'busy' }, ttl: NaN }), false],
    ['returns an error body in place of a first token', () => ({ error: 'busy' }), true],
    ['returns nothing', () => undefined, false],
  ])(
    'a load that %s is retried four times at once, and then after growing pauses',
    async (_, load, isCold) => {
      const { one, other } = await fleet({ isCold });
      const [start, times] = [Date.now(), []];
      const counted = () => (times.push(Date.now() - start), load());
      for (let second = 0; second < 200; second++) {
        for (const { cache } of [one, other, one, other, one, other])
          await cache.get('api', counted).catch(() => {});
        await pass(1000);
      }
      expect(times.map((time) => time / 1000)).toEqual([0, 0, 0, 0, 0, 1, 3, 7, 15, 31, 63, 123, 183]);
    },
  );

  test('timeouts count as failures', async () => {
    const { one } = await fleet({ timeout: 100 });
    const codes = [];
    for (let call = 0; call < 6; call++)
      codes.push(await outcomeOf(one.cache.get('api', () => new Promise(() => {}))));
    expect(codes).toEqual([...Array(5).fill('ERR_TIMEOUT'), 'ERR_REFRESH_PAUSED']);
  });

  test('callers get the old token while it is valid, and then an error at once', async () => {
    const { one, other } = await fleet();
    await one.get();
    await pass(599_500);
    await failUntilPaused(one);
    expect((await other.get()).number).toBe(2);
    await pass(500);
    await rejects(other.get(), 'ERR_REFRESH_PAUSED');
    expect(other.codes()).toEqual([]);
  });

  test('a process that waits for the failing load does not load in the pause', async () => {
    const { one, other } = await fleet();
    for (let call = 0; call < 4; call++) await one.cache.get('api', busy).catch(() => {});
    one.cache.get('api', () => sleep(500).then(busy)).catch(() => {});
    await pass(100);
    expect(await outcomeOf(other.get())).toBe('ERR_REFRESH_PAUSED');
  });

  test.each([
    ['expire', (cache) => cache.expire('api'), 1],
    ['expire of the cached token', (cache) => cache.expire('api', ({ number }) => number === 1), 1],
    ['set', (cache) => cache.set('api', { value: { number: 7 }, ttl: 1 }), 7],
    ['delete', (cache) => cache.delete('api'), undefined],
  ])('%s ends the pause', async (_name, end, previous) => {
    const { one, other } = await fleet();
    await failUntilPaused(one);
    await end(other.cache);
    await pass(1);
    expect(await one.cache.get('api', (last) => ({ value: last?.number, ttl: 1000 }))).toBe(previous);
  });

  test('a late 401 for another token does not end it', async () => {
    const { one, other } = await fleet();
    await failUntilPaused(one);
    await other.cache.expire('api', ({ number }) => number === 0);
    await rejects(one.get(), 'ERR_REFRESH_PAUSED');
  });

  test('a success starts the count again', async () => {
    const { one } = await fleet();
    await failUntilPaused(one);
    await pass(1000);
    await one.get();
    await pass(600_000);
    await expect(one.cache.get('api', busy)).rejects.toThrow('busy');
    expect((await one.get()).number).toBe(3);
  });
});

test('wrong use is refused', async () => {
  const { one } = await fleet();
  await one.get();
  await rejects(one.get(undefined, { timeout: '1s' }), 'ERR_USAGE');
  await rejects(one.get(undefined, { signal: new AbortController() }), 'ERR_USAGE');
  await rejects(one.cache.set('api', { value: 1 }), 'ERR_USAGE');
  await rejects(one.cache.expire('api', 'token'), 'ERR_USAGE');
  await rejects(
    one.cache.expire('api', async () => false),
    'ERR_USAGE',
  );
});
