// The store contract says neither which `get` a `set` follows from, nor which request makes a call. This file finds
// out the first from the session object, and the second from the async context.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { channel } from 'node:diagnostics_channel';
import type { Fields } from '../../classes/class-options.js';
import type { Standing } from '../../sessions/repository.js';
import { Mutex, type RequestSession } from '../../sessions/request-session.js';
import { type RequestHistory, newHistory } from '../../sessions/states.js';
import type { Framework } from './frameworks.js';
import type { SessionCookie } from './session-cookie.js';

const LONGEST_LOGIN_MS = 60_000;

/** The request whose code is running. It is entered only with `userOf`, since it slows every promise of Node 20. */
export const currentRequest = new AsyncLocalStorage<{ history: RequestHistory }>();

/** A session object of a framework, and what the store knows of it. */
export class TrackedSession {
  readonly id: string;
  state: RequestSession;
  readonly mutex = new Mutex();
  /** The request's cookie when the session was loaded or last saved. */
  cookie: SessionCookie;
  /** The request's first session object, which the application may still hold after a reload. */
  first: Framework;
  /** What Fastify's regenerate found when it gave up the id. */
  standing: Standing | undefined;
  /**
   * The async context in which the request got its session. A framework saves in whichever context ends the
   * response, and in a callback of a shared connection that is another request's, with another tenant's keys.
   */
  context: AsyncResource = new AsyncResource('SealpackSession');

  constructor(id: string, state: RequestSession, cookie?: SessionCookie) {
    this.id = id;
    this.state = state;
    this.cookie = cookie;
  }

  /** Runs a write after the request's earlier ones, in the request's async context. */
  write<T>(action: () => Promise<T>): Promise<T> {
    return this.context.runInAsyncScope(this.mutex.run<T>, this.mutex, action);
  }
}

/** Keeps a value on another's object, where no copy sees it. A WeakMap with new keys in each request is slower. */
export function attach(object: object, key: symbol, value: unknown): void {
  Object.defineProperty(object, key, { value, writable: true, configurable: true });
}

const HISTORY = Symbol('sealpack history');
const DETECTOR = Symbol('sealpack detector');
const fastifyHandlers = channel('tracing:fastify.request.handler:start');

/** The one history of a Fastify request. Fastify tells no store of a new session, but dates its cookie. */
export function historyOfFastify(request: Framework, known?: RequestHistory): RequestHistory {
  let history: RequestHistory | undefined = request[HISTORY] ?? known;
  if (!history) {
    const cookie = request.session?.cookie;
    const time = cookie?.originalMaxAge > 0 && cookie.expires ? cookie.expires - cookie.originalMaxAge : 0;
    // Any other age comes from an expiry that the application has set.
    const age = Date.now() - time;
    history = newHistory(age > 0 && age < LONGEST_LOGIN_MS ? [time, Infinity] : undefined);
  }
  attach(request, HISTORY, history);
  return history;
}

/** Sets `currentRequest` in Fastify's handlers. A request without a cookie reaches its handler before the store. */
export function followFastifyHandlers(): void {
  fastifyHandlers.bindStore?.(currentRequest, ({ request }: Framework) => ({
    history: historyOfFastify(request),
  }));
}

/**
 * @fastify/session copies what `get` returns, by for-in, to a session object that the store does not see until it is
 * saved. While the data has this prototype, the copy gets a `toJSON`, and calls it for its first hash. That passes
 * the copy to `onCopy`, and removes itself.
 */
export function copyDetector(onCopy: (copy: Fields, data: Fields) => void): object {
  return {
    get toJSON(): unknown {
      const detect = (copy: Fields): void => onCopy(copy, this);
      function toJSON(this: Fields): Fields {
        if (Object.hasOwn(this, 'toJSON') && delete this.toJSON) detect(this);
        return this;
      }
      return Object.assign(toJSON, { [DETECTOR]: true });
    },
  };
}

/** For a copy that is saved before anything has hashed it. */
export function detectNow(session: Fields): void {
  if (session.toJSON?.[DETECTOR]) session.toJSON();
}
