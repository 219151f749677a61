// An application whose requests do what the test says, on either framework. A request's body is a list of steps.
import { createServer } from 'node:http';
import { promisify } from 'node:util';
import fastifyCookie from '@fastify/cookie';
import fastifySession from '@fastify/session';
import express from 'express';
import session from 'express-session';
import Fastify from 'fastify';

const secret = 'only for signing the cookie in this test';
const call = (target, method, ...parameters) => promisify(target[method]).call(target, ...parameters);

export const userOf = (data) => data.user ?? data.passport?.user;

/** `passport` is an instance with a local strategy, or undefined. The server is not yet listening. */
export async function raceApp(framework, store, { passport, ...options } = {}) {
  const gates = new Map();
  function gate(name) {
    if (!gates.has(name)) {
      const made = {};
      made.opened = new Promise((resolve) => (made.open = resolve));
      gates.set(name, made);
    }
    return gates.get(name);
  }

  const STEPS = {
    set: ({ session }, values) => void Object.assign(session, values),
    delete: ({ session }, name) => void delete session[name],
    makeSet: ({ session }) => void (session.seen = new Set()),
    addToSet: ({ session }, item) => void session.seen.add(item),
    cookie: ({ session }, values) => void Object.assign(session.cookie, values),
    call: async ({ session }, method, ...parameters) =>
      void (await call(session, method, ...parameters).catch(() => {})),
    async logIn(request, user) {
      if (!passport) {
        await call(request.session, 'regenerate');
        request.session.user = user;
        return;
      }
      request.query.username = request.query.password = user;
      await promisify(passport.authenticate('local'))(request, request.res);
    },
    /** As an application does to refresh the user after a change of the profile. */
    async logInAgain(request) {
      if (passport) return void (await call(request, 'login', request.user, { keepSessionInfo: true }));
      const former = request.session;
      await call(former, 'regenerate');
      Object.assign(request.session, { user: former.user, admin: former.admin });
    },
    logOut: async (request) =>
      void (await (passport ? call(request, 'logout') : call(request.session, 'destroy'))),
    revoke: (_request, user, which) => store.revoke(user, which),
    revokeOthers: ({ session }) => store.revoke(userOf(session), { except: session.id ?? session.sessionId }),
    devices: (_request, user) => store.sessionsOf(user),
    /** The code of the error, or 'saved'. */
    save: ({ session }) =>
      call(session, 'save').then(
        () => 'saved',
        ({ code }) => code,
      ),
    pause: () => new Promise((resolve) => setTimeout(resolve, 2)),
    /** As a WebSocket goes on with the session object of its handshake. */
    hold: (request) => void (request.held = request.session),
    reloadHeld: async ({ held }) => void (await call(held, 'reload')),
    saveHeld: async ({ held }, values) => void (await call(Object.assign(held, values), 'save')),
    destroyById: ({ session }) => store.destroy(session.id ?? session.sessionId),
    signal: (_request, name) => gate(name).open(),
    wait: (_request, name) => gate(name).opened,
    maxAge: ({ session }) => session.cookie.originalMaxAge,
    show({ session }) {
      const { cookie: _cookie, passport: _passport, seen, ...data } = session;
      return { ...data, user: userOf(session), seen: seen && [...seen] };
    },
  };

  async function answer(request) {
    let result;
    for (const [name, ...parameters] of request.body) result = await STEPS[name](request, ...parameters);
    return { result };
  }

  const settings = {
    store,
    secret,
    saveUninitialized: false,
    ...options,
    cookie: { maxAge: 600_000, secure: false, ...options.cookie },
  };
  if (framework === 'fastify') {
    const app = Fastify().register(fastifyCookie).register(fastifySession, settings);
    await app.post('/', answer).ready();
    return app.server;
  }
  const app = express().use(express.json(), session({ resave: false, ...settings }));
  app.use((request, _response, next) => {
    Object.defineProperty(request, 'query', { value: {} });
    next();
  });
  if (passport) app.use(passport.session());
  app.post('/', async (request, response) => response.json(await answer(request)));
  app.use(
    ({ code, message }, _request, response, _next) =>
      response.headersSent || response.status(500).json({ code, message }),
  );
  return createServer(app);
}
