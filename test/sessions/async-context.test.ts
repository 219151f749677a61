// One SessionStore for all tenants, with keys that follow the request, and handlers that go on in another's context.
import { AsyncLocalStorage } from 'node:async_hooks';
import { createServer } from 'node:http';
import fastifyCookie from '@fastify/cookie';
import fastifySession from '@fastify/session';
import express from 'express';
import session from 'express-session';
import Fastify from 'fastify';
import { describe, expect, test } from 'vitest';
import { SessionStore } from '../../src/integrations/express-session.js';
import { SealedStore, TenantKeys, memoryBackend } from '../../src/store/index.js';
import { codeOf, listen, serializerFor } from '../support/setup.js';

const current = new AsyncLocalStorage();
const settings = { secret: 'only for signing the cookie in this test', saveUninitialized: false };
/** As a connection that a request of tenant `a` opened calls back. */
const fromSharedConnection = (callback) => current.run('a', () => setImmediate(callback));

const SERVERS = {
  Express(store, handle) {
    const app = express()
      .use((request, _response, next) => current.run(request.headers.tenant, next))
      .use(session({ ...settings, store, resave: false }))
      .use((request, response) => handle(request, () => response.end()));
    return createServer(app);
  },
  async Fastify(store, handle) {
    const app = Fastify().addHook('onRequest', (request, _reply, done) =>
      current.run(request.headers.tenant, done),
    );
    await app.register(fastifyCookie);
    await app.register(fastifySession, { ...settings, store, cookie: { secure: false } });
    app.addHook('onRequest', async (request) => store.keepContext(request));
    await app.get('/', (request, reply) => void handle(request, () => reply.send(''))).ready();
    return app.server;
  },
};

async function setUp(framework) {
  const [root, backend] = [serializerFor(), memoryBackend()];
  const tenants = new TenantKeys({ store: new SealedStore({ serializer: root, backend, namespace: 'k' }) });
  const serializer = root.withKeys({
    currentKey: () => tenants.keysOf(current.getStore()).currentKey(),
    keyById: (id) => tenants.keysOf(current.getStore()).keyById(id),
  });
  const sealed = new SealedStore({ serializer, backend, namespace: 's', onError() {} });
  const store = new SessionStore({ store: sealed, userOf: (data) => data.user });
  let [cookie, action] = [''];
  const handle = (request, end) => fromSharedConnection(() => action(request, end));
  const address = await listen(await SERVERS[framework](store, handle));
  async function visit(next, tenant = 'b') {
    action = next;
    const response = await fetch(address, { headers: { cookie, tenant } });
    await response.text();
    if (tenant === 'b') cookie = response.headers.getSetCookie().at(-1)?.split(';')[0] ?? cookie;
  }
  async function read(name, tenant) {
    let value;
    await visit((request, end) => ((value = request.session[name]), end()), tenant);
    return value;
  }
  const set = (values) => (request, end) => (Object.assign(request.session, values), end());
  return { tenants, store, visit, read, set };
}

describe.each(Object.keys(SERVERS))("under %s, in another tenant's callback", (framework) => {
  const LOGINS = {
    'at the end of the response': (set) => set,
    'by save': (set) => (request, end) => set(request, () => request.session.save(end)),
    'after regenerate': (set) => (request, end) =>
      request.session.regenerate(() => fromSharedConnection(() => set(request, end))),
  };
  const cases = Object.keys(LOGINS).flatMap((how) => ['new', 'loaded'].map((kind) => [kind, how]));

  test.each(cases)('a %s session that is saved %s stays its own', async (kind, how) => {
    const { tenants, store, visit, read, set } = await setUp(framework);
    if (kind === 'loaded') await visit(set({ cart: 1 }));
    await visit(LOGINS[how](set({ user: 'bea' })));
    expect([await read('user', 'a'), await read('user')]).toEqual([undefined, 'bea']);
    expect(await current.run('b', () => store.sessionsOf('bea'))).toHaveLength(1);
    // A first write would have made its keys.
    expect((await tenants.status('a')).state).toBe('absent');
  });

  test('a change inside a Set stays its own', async () => {
    const { visit, read, set } = await setUp(framework);
    await visit(set({ seen: new Set() }));
    await visit((request, end) => (request.session.seen.add(1), end()));
    expect(await read('seen')).toEqual(new Set([1]));
  });

  test('a logout holds', async () => {
    const { store, visit, set } = await setUp(framework);
    await visit(set({ user: 'bea' }));
    await visit((request, end) => request.session.destroy(end));
    expect(await current.run('b', () => store.length())).toBe(0);
  });

  test('a reload finds nothing, and seals nothing for the other tenant', async () => {
    const { tenants, visit, set } = await setUp(framework);
    await visit(set({ user: 'bea' }));
    await visit((request, end) => request.session.reload(() => set({ late: 1 })(request, end)));
    expect((await tenants.status('a')).state).toBe('absent');
  });
});

test("keepContext needs the session's hook before it, and passes over a path with no session", async () => {
  const { store } = await setUp('Fastify');
  expect(codeOf(() => store.keepContext({ session: null }))).toBe('ERR_USAGE');
  expect(() => store.keepContext({ session: {} })).not.toThrow();
});
