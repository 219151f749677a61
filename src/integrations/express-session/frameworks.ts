// What the store relies on in express-session and @fastify/session, neither of which it imports.
// As a namespace, because the usual banner of an ES bundle declares createRequire itself.
import * as nodeModule from 'node:module';
import { usageError } from '../../base/errors.js';

// The frameworks each declare their own session and request types, which applications extend.
// oxlint-disable-next-line typescript/no-explicit-any
export type Framework = any;

export type Callback = (error: Framework, result?: Framework) => void;

/** express-session's maker of new sessions. */
export type Generate = (request: Framework) => void;

export function reply<T>(result: Promise<T>, callback: Callback | undefined): Promise<T> {
  if (!callback) return result;
  // On a later tick, so that an exception in the callback is not taken for the store's.
  return result.then(
    (value) => {
      process.nextTick(callback, null, value);
      return value;
    },
    (error: unknown) => process.nextTick(callback, error) as T,
  );
}

/** True for a framework's session object, as opposed to data that a program passes to the store itself. */
export function isFrameworkSession(session: Framework): boolean {
  return typeof session?.save === 'function';
}

/** @fastify/session keeps it under a symbol. */
export function fastifyRequestOf(session: Framework): Framework {
  const key = Object.getOwnPropertySymbols(session).find(({ description }) => description === 'request');
  return key && session[key];
}

/**
 * express-session expects a store to inherit from its Store, which builds its Session and Cookie objects. Fastify
 * applications lack that package, and a bundler follows no lazy require, so the classes come from a session.
 */
export interface ExpressClasses {
  Session: new (request: Framework, data: Framework) => Framework;
  cookiePrototype: object;
}

/** Has express-session make one session on a stand-in for the request. A script has no `generate`. */
export function expressClasses(generate: Generate | undefined, request: Framework): ExpressClasses {
  const fromSession = (): ExpressClasses => {
    const standIn = Object.create(request);
    // It throws if the application's genid needs more than the request that `load` makes up.
    generate!(standIn);
    return classesOf(standIn.session);
  };
  const installedAt = (base: string) => (): ExpressClasses => {
    const { Session, Cookie } = nodeModule.createRequire(base)('express-session');
    return { Session, cookiePrototype: Cookie.prototype };
  };
  for (const source of [fromSession, installedAt(process.argv[1]!), installedAt(`${process.cwd()}/`)]) {
    try {
      return source();
    } catch {
      // The next source may have them.
    }
  }
  throw usageError(
    'load and createSession need express-session. Pass the store to session({ store }) first.',
  );
}

export function classesOf(session: Framework): ExpressClasses {
  return {
    Session: Object.getPrototypeOf(session).constructor,
    cookiePrototype: Object.getPrototypeOf(session.cookie),
  };
}

export function buildSession(classes: ExpressClasses, request: Framework, data: Framework): Framework {
  const stored = data.cookie;
  const { expires = null, originalMaxAge } = stored;
  const cookie = Object.create(classes.cookiePrototype);
  cookie.path = '/';
  cookie.expires = typeof expires === 'string' ? new Date(expires) : expires;
  cookie.httpOnly = true;
  for (const name of Object.keys(stored))
    if (name !== 'expires' && name !== 'data') cookie[name] = stored[name];
  // Last, because setting the expiry also sets this.
  cookie.originalMaxAge = originalMaxAge;
  data.cookie = cookie;
  return new classes.Session(request, data);
}
