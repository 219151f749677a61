// The store contract does not say which `get` a `set` follows from. This finds it out from the session object.
import type { Fields } from '../../classes/class-options.js';
import { Hold } from '../../sessions/hold.js';
import type { Moment } from '../../sessions/stored-forms.js';
import { Turns } from '../../sessions/turns.js';
import { type Framework, isFrameworkSession } from './contract.js';
import type { SessionCookie } from './session-cookie.js';

const LONGEST_LOGIN_MS = 60_000;

/** A session that one request is using. */
export class Loan {
  readonly id: string;
  readonly hold: Hold;
  readonly turns = new Turns();
  /** The request's cookie when the session was loaded or last saved. */
  cookie: SessionCookie;

  constructor(id: string, hold: Hold, cookie?: SessionCookie) {
    this.id = id;
    this.hold = hold;
    this.cookie = cookie;
  }
}

export class Loans {
  /** By a session, by the cookie that a copy of it shares, by its tracer, or by Fastify's request. */
  readonly #loans = new WeakMap<object, Loan>();

  /** For the data that `get` gives. */
  lend(data: Fields, loan: Loan): void {
    this.#loans.set(data, loan);
    if (typeof data.cookie === 'object' && data.cookie !== null) this.#loans.set(data.cookie, loan);
  }

  /** For a session that a framework has made. */
  attach(session: Framework, loan: Loan): void {
    this.#loans.set(session, loan);
    const request = fastifyRequestOf(session);
    if (request) this.#loans.set(request, loan);
  }

  /**
   * @fastify/session copies the keys of `data` to a session object that the store does not see until it is saved.
   * So while `deliver` runs, `data` has one more key: a `toJSON`. The copy calls it when it takes its first hash,
   * and it then attaches that copy and removes itself. If it is not called, `find` recognises it.
   */
  trace(data: Fields, deliver: () => void): void {
    const loan = this.#loans.get(data);
    if (!loan || 'toJSON' in data) return deliver();
    const attach = (session: Fields): void => this.attach(session, loan);
    function toJSON(this: Fields): Fields {
      delete this.toJSON;
      attach(this);
      return this;
    }
    this.#loans.set(toJSON, loan);
    data.toJSON = toJSON;
    try {
      deliver();
    } finally {
      delete data.toJSON;
    }
  }

  /** The loan that a session, or the data from `get`, belongs to. */
  find(id: string, session: Framework): Loan | undefined {
    if (this.#loans.has(session.toJSON)) session.toJSON();
    // After a reload that found nothing, Fastify's session has the old id and nothing else of ours.
    return (
      this.#under(session, id) ??
      this.#under(session.cookie, id) ??
      this.#under(fastifyRequestOf(session), id)
    );
  }

  /** A loan for a session that was not loaded. Plain data is not remembered: each `set` of it writes it whole. */
  begin(id: string, handle: string, session: Framework): Loan {
    const request = fastifyRequestOf(session);
    const hold = new Hold(handle, request && birthOf(session.cookie));
    // Fastify's regenerate saves at once, with the keys that it was told to keep.
    hold.predecessor = request && this.#loans.get(request)?.hold.stored;
    const loan = new Loan(id, hold);
    if (isFrameworkSession(session)) this.attach(session, loan);
    return loan;
  }

  #under(key: object | undefined, id: string): Loan | undefined {
    const loan = key && this.#loans.get(key);
    return loan?.id === id ? loan : undefined;
  }
}

/** @fastify/session keeps it under a symbol. */
function fastifyRequestOf(session: Framework): object | undefined {
  const key = Object.getOwnPropertySymbols(session).find(({ description }) => description === 'request');
  return key && session[key];
}

/** Fastify does not tell the store when it makes a session, but dates its cookie then. */
function birthOf(cookie: SessionCookie): Moment | undefined {
  if (!(cookie?.originalMaxAge > 0 && cookie?.expires)) return undefined;
  const time = cookie.expires - cookie.originalMaxAge;
  // Any other age comes from an expiry that the application has set.
  const age = Date.now() - time;
  return age > 0 && age < LONGEST_LOGIN_MS ? [time, Infinity] : undefined;
}
