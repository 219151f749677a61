// The same small application on Express and on Fastify, with a client that keeps its cookie.
import { createServer } from 'node:http';
import fastifyCookie from '@fastify/cookie';
import fastifySession from '@fastify/session';
import express from 'express';
import session from 'express-session';
import Fastify from 'fastify';
import { listen } from '../support/setup.js';

const secret = 'only for signing the cookie in this test';

/** The result's `visit(action)` runs `action` on the request's session, and gives what it returned. */
function client(address, slot) {
  let cookie = '';
  return {
    async visit(action) {
      Object.assign(slot, { action, result: undefined });
      const response = await fetch(address, { headers: { cookie } });
      await response.text();
      cookie = response.headers.getSetCookie().at(-1)?.split(';')[0] ?? cookie;
      return response.ok ? slot.result : response.status;
    },
  };
}

export async function expressApp(store, cookie = { maxAge: 600_000 }, slot = {}) {
  const app = express().use(session({ store, secret, resave: false, saveUninitialized: false, cookie }));
  app.get('/', (request, response) =>
    Promise.resolve(slot.action(request.session, request)).then(
      (result) => ((slot.result = result), response.end()),
    ),
  );
  app.use((_error, _request, response, _next) => response.status(500).end());
  return client(await listen(createServer(app)), slot);
}

export async function fastifyApp(store, cookie = { maxAge: 600_000 }, slot = {}) {
  const app = Fastify()
    .register(fastifyCookie)
    .register(fastifySession, {
      store,
      secret,
      saveUninitialized: false,
      cookie: { ...cookie, secure: false },
    });
  app.get('/', (request) =>
    Promise.resolve(slot.action(request.session, request)).then((result) => ((slot.result = result), '')),
  );
  await app.ready();
  return client(await listen(app.server), slot);
}

/** Forwards to whichever store is current, as a redeployment behind the same address would. */
export function switchable(store) {
  const handle = { current: store };
  const forward =
    (name) =>
    (...parameters) =>
      handle.current[name](...parameters);
  handle.store = Object.assign(
    new session.Store(),
    Object.fromEntries(['get', 'set', 'destroy', 'touch'].map((name) => [name, forward(name)])),
  );
  return handle;
}
