// express-session expects a store to inherit from its Store, which builds its Session and Cookie objects. We
// cannot import it: Fastify applications do not have it, and a bundler follows no lazy require. So the classes
// are taken from a session that express-session has made.
// As a namespace, because the usual banner of an ES bundle declares createRequire itself.
import * as nodeModule from 'node:module';
import { usageError } from '../../base/errors.js';
import type { Framework } from './contract.js';

export interface ExpressClasses {
  Session: new (request: Framework, data: Framework) => Framework;
  cookiePrototype: object;
}

export function classesOf(session: Framework): ExpressClasses {
  return {
    Session: Object.getPrototypeOf(session).constructor,
    cookiePrototype: Object.getPrototypeOf(session.cookie),
  };
}

/** For a store that no middleware has been given, as in a script. */
export function installedClasses(): ExpressClasses {
  for (const base of [process.argv[1], `${process.cwd()}/`]) {
    try {
      const { Session, Cookie } = nodeModule.createRequire(base!)('express-session');
      return { Session, cookiePrototype: Cookie.prototype };
    } catch {
      // The next place may have it.
    }
  }
  throw usageError(
    'load and createSession need express-session. Pass the store to session({ store }) first.',
  );
}

export function buildSession(
  { Session, cookiePrototype }: ExpressClasses,
  request: Framework,
  data: Framework,
): Framework {
  const stored = data.cookie;
  const { expires = null, originalMaxAge } = stored;
  const cookie = Object.create(cookiePrototype);
  cookie.path = '/';
  cookie.expires = typeof expires === 'string' ? new Date(expires) : expires;
  cookie.httpOnly = true;
  for (const name of Object.keys(stored))
    if (name !== 'expires' && name !== 'data') cookie[name] = stored[name];
  // Last, because setting the expiry also sets this.
  cookie.originalMaxAge = originalMaxAge;
  data.cookie = cookie;
  return new Session(request, data);
}
