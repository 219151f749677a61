import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test, vi } from 'vitest';
import { SealedCookie } from '../../src/integrations/cookie.js';
import { SessionStore } from '../../src/integrations/express-session.js';
import { Sessions } from '../../src/sessions/index.js';
import { SealedStore, TenantKeys, memoryBackend } from '../../src/store/index.js';
import { collect, rejects, serializerFor } from '../support/setup.js';
import { cookieJar } from './cookie-jar.js';
import { captureSessionWarnings } from './warnings.js';

captureSessionWarnings();

const userOf = (data) => data.user;

function setUp(options) {
  const [root, backend, keyBackend, onError] = [serializerFor(), memoryBackend(), memoryBackend(), vi.fn()];
  const store = new SealedStore({ serializer: root, backend: keyBackend, namespace: 'tenants' });
  const tenants = new TenantKeys({ store, ...options });
  const storeOf = (tenant) =>
    new SealedStore({
      serializer: root.withKeys(tenants.keysOf(tenant)),
      backend,
      namespace: tenant,
      onError,
    });
  return { tenants, storeOf, keyBackend, onError };
}

async function logIn(sessions) {
  const jar = cookieJar();
  const session = await sessions.open(jar);
  session.data.user = 'ada';
  await session.save();
  return jar;
}

test("an erased tenant's entries are gone, and no error", async () => {
  const { tenants, storeOf, onError } = setUp();
  const store = storeOf('acme');
  await store.set('a', 1);
  await tenants.erase('acme');
  expect([await store.get('a'), await collect(store.values())]).toEqual([undefined, []]);
  expect(await store.touch('a', { ttl: 1000 })).toBe(false);
  await rejects(store.set('a', 2), 'ERR_KEY_ERASED');
  expect(onError).not.toHaveBeenCalled();
});

test.each([{}, { userOf, maxLifetime: 60_000 }])(
  "an erased tenant's sessions are gone, also for requests under way: case %#",
  async (options) => {
    const { tenants, storeOf, onError } = setUp();
    const [acme, other] = ['acme', 'other'].map((name) => new Sessions({ store: storeOf(name), ...options }));
    const [jar, otherJar] = [await logIn(acme), await logIn(other)];
    const [saving, regenerating, leaving] = await Promise.all([1, 2, 3].map(() => acme.open(jar.copy())));
    await tenants.erase('acme');

    saving.data.late = 1;
    expect([await saving.save(), await regenerating.regenerate()]).toEqual([false, false]);
    expect([(await acme.open(jar)).data, (await other.open(otherJar)).data]).toEqual([{}, { user: 'ada' }]);
    await leaving.destroy();
    await rejects(logIn(acme), 'ERR_KEY_ERASED');
    expect(onError).not.toHaveBeenCalled();
  },
);

test('an erased tenant has no sessions to list, count or revoke', async () => {
  const { tenants, storeOf, onError } = setUp();
  const sessions = new SessionStore({ store: storeOf('acme'), userOf });
  await sessions.set('a', { cookie: {}, user: 'ada' });
  await tenants.erase('acme');
  await sessions.revoke('ada');
  expect([await sessions.get('a'), await sessions.sessionsOf('ada'), await sessions.length()]).toEqual([
    null,
    [],
    0,
  ]);
  expect(onError).not.toHaveBeenCalled();
});

test("sessions and revocations outlast the retirement of a tenant's key", async () => {
  const { tenants, storeOf } = setUp({ cacheFor: 0 });
  const store = storeOf('acme');
  const sessions = new Sessions({ store, userOf });
  await sessions.revoke('ada');
  const jar = await logIn(sessions);
  const [first] = Object.keys(await store.keyUsage());
  await tenants.rotate('acme');
  await store.rotate();
  await tenants.retire('acme', first);
  expect([(await sessions.open(jar)).data, (await sessions.sessionsOf('ada')).length]).toEqual([
    { user: 'ada' },
    1,
  ]);
});

test('a visitor makes no key, and an outage of the key store ends no session', async () => {
  const { tenants, storeOf, keyBackend } = setUp({ cacheFor: 0 });
  const sessions = new Sessions({ store: storeOf('acme'), userOf });
  await sessions.open(cookieJar({ sid: 'x'.repeat(43) }));
  expect((await tenants.status('acme')).state).toBe('absent');
  const jar = await logIn(sessions);
  const outage = vi.spyOn(keyBackend, 'get').mockRejectedValue(new Error('down'));
  await rejects(sessions.open(jar), 'ERR_KEY_PROVIDER');
  outage.mockRestore();
  expect((await sessions.open(jar)).data).toEqual({ user: 'ada' });
});

test("an erased tenant's cookie is absent", async () => {
  const { tenants, storeOf } = setUp();
  const cookie = new SealedCookie({ serializer: storeOf('acme').serializer, name: 'a', ttl: 60_000 });
  const jar = cookieJar();
  await cookie.writeTo(jar, 1);
  await tenants.erase('acme');
  expect(await cookie.readFrom(jar)).toEqual({ status: 'absent' });
});

test("a cookie's function gives each request its own tenant's keys", async () => {
  const { tenants, storeOf } = setUp();
  const current = new AsyncLocalStorage();
  const serializer = () => storeOf(current.getStore()).serializer;
  const cookie = new SealedCookie({ serializer, name: 'a', ttl: 60_000 });
  const jars = { acme: cookieJar(), other: cookieJar() };
  const statusOf = async (owner, reader) =>
    (await current.run(reader, () => cookie.readFrom(jars[owner]))).status;
  for (const [tenant, jar] of Object.entries(jars)) await current.run(tenant, () => cookie.writeTo(jar, 1));
  expect([await statusOf('acme', 'other'), await statusOf('other', 'other')]).toEqual(['invalid', 'valid']);
  await tenants.erase('other');
  expect([await statusOf('acme', 'acme'), await statusOf('other', 'other')]).toEqual(['valid', 'absent']);
});

test("a function as the store of Sessions cannot keep a request's tenant", async () => {
  const { storeOf } = setUp();
  const current = new AsyncLocalStorage();
  const sessions = new Sessions({ store: () => storeOf(current.getStore()) });
  for (const tenant of ['acme', 'other'])
    await rejects(
      current.run(tenant, () => logIn(sessions)),
      'ERR_USAGE',
    );
});
