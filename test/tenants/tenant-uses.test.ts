// Tenants' keys under each thing that takes a serializer or a store. The ORMs have theirs in test/orms.
import { AsyncLocalStorage } from 'node:async_hooks';
import Keyv from 'keyv';
import { expect, test, vi } from 'vitest';
import { SealedColumn } from '../../src/columns/index.js';
import { deserializeStream, serializeStream } from '../../src/index.js';
import { SealedCookie } from '../../src/integrations/cookie.js';
import { SessionStore } from '../../src/integrations/express-session.js';
import { KeyvSealed } from '../../src/integrations/keyv.js';
import { Sessions } from '../../src/sessions/index.js';
import { SealedStore, TokenCache, memoryBackend } from '../../src/store/index.js';
import { expressApp, fastifyApp } from '../integrations/session-apps.js';
import { Box, codeOf, collect, rejects } from '../support/setup.js';
import { CACHE_FOR, fleetOn, outcomeOf, times } from './tenant-parts.js';
import { unreliable } from '../tokens/token-parts.js';

const requestWith = (setCookie) => ({ headers: new Headers({ cookie: setCookie.split(';')[0] }) });

test('classes and streams', async () => {
  const { of, tenants } = fleetOn().join();
  const values = [new Box(1, 'a'), new Box(2, 'b')];
  const chunks = await collect(serializeStream(of('acme'), values));
  const readAs = (tenant) => collect(deserializeStream(of(tenant), chunks));
  expect(await readAs('acme')).toStrictEqual(values);
  await rejects(readAs('globex'), 'ERR_KEY_NOT_FOUND');
  await tenants.erase('acme');
  await rejects(readAs('acme'), 'ERR_KEY_ERASED');
});

test.each([expressApp, fastifyApp])('%o: an outage fails a request, and an erasure logs out', async (app) => {
  const { join, clock } = fleetOn();
  const { storeOf, link } = join();
  const onError = vi.fn();
  const store = new SessionStore({ store: storeOf('acme', 's', { onError }), userOf: (data) => data.user });
  const { visit } = await app(store, { maxAge: 100 * CACHE_FOR });
  const user = () => visit((session) => session.user);
  await visit((session) => (session.user = 'ada'));
  await join().tenants.rotate('acme');

  clock.time += CACHE_FOR;
  link.isDown = true;
  expect(await user()).toBe(500);
  link.isDown = false;
  expect(await user()).toBe('ada');

  await join().tenants.erase('acme');
  clock.time += CACHE_FOR;
  expect(await user()).toBeUndefined();
  expect(await store.sessionsOf('ada')).toEqual([]);
  expect(onError).not.toHaveBeenCalled();
});

test('Sessions: an erasure ends a request that is under way, and no login is stored', async () => {
  const { storeOf, tenants } = fleetOn().join();
  const sessions = new Sessions({ store: storeOf('acme'), userOf: (data) => data.user });
  const login = await sessions.open({ headers: new Headers() });
  login.data.user = 'ada';
  await login.save();
  const request = requestWith(login.headers.get('set-cookie'));
  const underWay = await sessions.open(request);
  expect(underWay.data).toEqual({ user: 'ada' });

  await tenants.erase('acme');
  underWay.data.cart = 1;
  expect(await underWay.save()).toBe(false);
  const next = await sessions.open(request);
  expect(next.data).toEqual({});
  next.data.user = 'ada';
  await rejects(next.save(), 'ERR_KEY_ERASED');
});

test("one session store for all tenants: a tenant's cookie is no session of another, and survives the attempt", async () => {
  const { join, backend } = fleetOn();
  const { serializer, tenants } = join();
  const tenant = new AsyncLocalStorage();
  const keys = {
    currentKey: () => tenants.keysOf(tenant.getStore()).currentKey(),
    keyById: (id) => tenants.keysOf(tenant.getStore()).keyById(id),
  };
  const store = new SealedStore({
    serializer: serializer.withKeys(keys),
    backend,
    namespace: 's',
    onError() {},
  });
  const sessions = new Sessions({ store });
  const requests = await times(10, (index) =>
    tenant.run(`t${index}`, async () => {
      const session = await sessions.open({ headers: new Headers() });
      session.data.index = index;
      await session.save();
      return requestWith(session.headers.get('set-cookie'));
    }),
  );
  const dataFor = async (name, request) => (await tenant.run(name, () => sessions.open(request))).data;
  expect(await dataFor('t1', requests[0])).toEqual({});
  await times(10, async (index) => expect(await dataFor(`t${index}`, requests[index])).toEqual({ index }));
});

test('cookies', async () => {
  const { of, tenants } = fleetOn().join();
  const cookieOf = (tenant) => new SealedCookie({ serializer: of(tenant), name: 'c', ttl: 60_000 });
  const [header] = (await cookieOf('acme').write(1))[0].split(';');
  expect(await cookieOf('acme').read(header)).toEqual({ status: 'valid', value: 1 });
  expect((await cookieOf('globex').read(header)).status).toBe('invalid');
  await tenants.erase('acme');
  expect(await cookieOf('acme').read(header)).toEqual({ status: 'absent' });
});

test('tokens: one load for all processes, and none for an erased tenant', async () => {
  const { join } = fleetOn();
  const [here, there] = [join(), join()];
  const caches = [here, there].map(({ storeOf }) => new TokenCache({ store: storeOf('acme') }));
  const load = vi.fn(() => ({ value: 'token', ttl: 3_600_000 }));
  expect(new Set(await times(20, (index) => caches[index % 2].get('api', load)))).toEqual(new Set(['token']));
  await here.tenants.erase('acme');
  await rejects(caches[0].get('api', load), 'ERR_KEY_ERASED');
  expect(await caches[0].expire('api')).toBe(false);
  expect(load).toHaveBeenCalledTimes(1);
});

test('tokens: one that was loaded during the erasure is not kept in memory', async () => {
  const { storeOf, tenants } = fleetOn().join();
  const cache = new TokenCache({ store: storeOf('acme', 't', { onError() {} }) });
  const load = async () => {
    await tenants.erase('acme');
    return { value: 'token', ttl: 3_600_000 };
  };
  await cache.get('api', load);
  await rejects(cache.get('api', load), 'ERR_KEY_ERASED');
  await cache.flush();
});

test('tokens: one that an outage left in memory is not served after an erasure', async () => {
  const { storeOf, tenants } = fleetOn().join();
  const link = unreliable(memoryBackend());
  const cache = new TokenCache({ store: storeOf('acme', 't', { backend: link.backend, onError() {} }) });
  const load = () => ((link.isDown = true), { value: 'token', ttl: 3_600_000 });
  expect([await cache.get('api', load), await cache.get('api', load)]).toEqual(['token', 'token']);
  await tenants.erase('acme');
  await rejects(cache.get('api', load), 'ERR_KEY_ERASED');
  link.isDown = false;
  await cache.flush();
});

test("tokens: one cache for all tenants gives none the token of another's load", async () => {
  const { serializer, tenants, storeOf } = fleetOn().join();
  const tenant = new AsyncLocalStorage();
  const ofRequest = serializer.withKeys({
    currentKey: () => tenants.keysOf(tenant.getStore()).currentKey(),
    keyById: (id) => tenants.keysOf(tenant.getStore()).keyById(id),
  });
  const cache = new TokenCache({ store: storeOf('all', 't', { serializer: ofRequest }) });
  const get = (name) =>
    outcomeOf(tenant.run(name, () => cache.get('api', () => ({ value: name, ttl: 60_000 }))));
  expect(await Promise.all(['acme', 'globex', 'acme'].map(get))).toEqual([
    'acme',
    'ERR_KEY_NOT_FOUND',
    'acme',
  ]);
});

test('Keyv', async () => {
  const { storeOf, tenants } = fleetOn().join();
  const cache = new Keyv(new KeyvSealed(storeOf('acme')).keyvOptions);
  await cache.set('a', 1n);
  expect(await cache.get('a')).toBe(1n);
  await tenants.erase('acme');
  expect(await cache.get('a')).toBeUndefined();
  await rejects(cache.set('a', 2n), 'ERR_KEY_ERASED');
});

const columnOf = ({ of, tenants }, tenant, keys = tenants.searchKeysOf(tenant)) =>
  new SealedColumn({ name: 'users.email', serializer: of(tenant), search: { keys } });
const termOf = (cell) => cell.slice(0, 32);

test("columns: terms are a tenant's own, outlast a rotation, and cannot be made after an erasure", async () => {
  const { join } = fleetOn();
  const [here, there] = [join(), join()];
  const [mine, theirs] = [columnOf(here, 'acme'), columnOf(there, 'acme')];
  expect(await theirs.searchTerms('ada')).toEqual([]);
  const cell = await mine.seal('ada');
  expect(await theirs.searchTerms('ada')).toEqual([termOf(cell)]);
  expect(termOf(await columnOf(here, 'globex').seal('ada'))).not.toBe(termOf(cell));

  await here.tenants.rotate('acme');
  await there.tenants.load('acme');
  expect(termOf(theirs.sealSync('ada'))).toBe(termOf(cell));
  expect([theirs.openSync(cell), theirs.searchTermsSync('ada')]).toEqual(['ada', [termOf(cell)]]);

  await here.tenants.erase('acme');
  for (const call of [() => mine.open(cell), () => mine.seal('ada'), () => mine.searchTerms('ada')])
    await rejects(call(), 'ERR_KEY_ERASED');
  expect(codeOf(() => mine.searchTermsSync('ada'))).toBe('ERR_KEY_ERASED');
});

test('columns: no search misses a cell while the search key changes', async () => {
  const { join, clock } = fleetOn();
  const [here, there] = [join(), join()];
  const [mine, theirs] = [columnOf(here, 'acme'), columnOf(there, 'acme')];
  const terms = new Set([termOf(await theirs.seal('ada'))]);
  await here.tenants.rotateSearchKey('acme');
  for (let step = 0; step < 10; step++) {
    terms.add(termOf(await mine.seal('ada')));
    expect(await theirs.searchTerms('ada')).toEqual(expect.arrayContaining([...terms]));
    clock.time += CACHE_FOR / 4;
  }
  expect(terms.size).toBe(2);
});

test('columns: a search under the data keys finds a cell that follows a rotation at once', async () => {
  const { join } = fleetOn();
  const [here, there] = [join(), join()];
  const [mine, theirs] = [here, there].map((each) => columnOf(each, 'acme', each.tenants.keysOf('acme')));
  const older = await theirs.seal('ada');
  await here.tenants.rotate('acme');
  const newer = await mine.seal('ada');
  expect(await theirs.searchTerms('ada')).toEqual([termOf(newer), termOf(older)]);
});
