// The store contract does not say which `get` a `set` follows from. This finds it out from the session object.
import { AsyncResource } from 'node:async_hooks';
import type { Fields } from '../../classes/class-options.js';
import { Hold } from '../../sessions/hold.js';
import type { Moment } from '../../sessions/stored-forms.js';
import { Turns } from '../../sessions/turns.js';
import { type Framework, isFrameworkSession } from './contract.js';
import { newLabels } from './labels.js';
import type { SessionCookie } from './session-cookie.js';

const LONGEST_LOGIN_MS = 60_000;

/** A session that one request is using. */
export class Loan {
  readonly id: string;
  readonly hold: Hold;
  readonly turns = new Turns();
  /** The request's cookie when the session was loaded or last saved. */
  cookie: SessionCookie;
  /**
   * The async context in which the request got its session. A framework saves in whichever context ends the
   * response, and in a callback of a shared connection that is another request's, with another tenant's keys.
   */
  context: AsyncResource = new AsyncResource('SealpackSession');

  constructor(id: string, hold: Hold, cookie?: SessionCookie) {
    this.id = id;
    this.hold = hold;
    this.cookie = cookie;
  }

  /** Runs a write after the request's earlier ones, in the request's async context. */
  write(action: () => Promise<void>): Promise<void> {
    return this.context.runInAsyncScope(() => this.turns.take(action));
  }
}

export class Loans {
  /** By a session, by the cookie that a copy of it shares, by its tracer, or by Fastify's request. */
  readonly #loans = newLabels<Loan>();
  readonly #traced: object;

  constructor() {
    const tracerOf = (data: Fields): unknown => this.#tracerOf(data);
    this.#traced = {
      get toJSON(): unknown {
        return tracerOf(this);
      },
    };
  }

  /** For the data that `get` gives. */
  lend(data: Fields, loan: Loan): void {
    this.#loans.set(data, loan);
    if (typeof data.cookie === 'object' && data.cookie !== null) this.#loans.set(data.cookie, loan);
  }

  /** For a session that a framework has made. */
  attach(session: Framework, loan: Loan): void {
    this.#loans.set(session, loan);
    const request = fastifyRequestOf(session);
    if (!request) return;
    const earlier = this.#loans.get(request);
    // A reload does not make the request any younger.
    if (earlier?.id === loan.id) loan.hold.visit = earlier.hold.visit;
    this.#loans.set(request, loan);
  }

  /**
   * @fastify/session copies `data`, by for-in, to a session object that the store does not see until it is saved.
   * So while `deliver` runs, `data` inherits a `toJSON`. The copy calls it when it takes its first hash, and it then
   * attaches that copy and removes itself. If it is not called, `find` recognises it.
   */
  trace(data: Fields, deliver: () => void): void {
    if ('toJSON' in data) return deliver();
    Object.setPrototypeOf(data, this.#traced);
    try {
      deliver();
    } finally {
      Object.setPrototypeOf(data, Object.prototype);
    }
  }

  /** Ends the tracing of `data`, which is about to be copied by the store itself. */
  untrace(data: Fields): void {
    if (Object.getPrototypeOf(data) === this.#traced) Object.setPrototypeOf(data, Object.prototype);
  }

  /** The loan that a session, or the data from `get`, belongs to. */
  find(id: string, session: Framework): Loan | undefined {
    if (this.#loans.get(session.toJSON)) session.toJSON();
    // After a reload that found nothing, Fastify's session has the old id and nothing else of ours.
    return (
      this.#under(session, id) ??
      this.#under(session.cookie, id) ??
      this.#under(fastifyRequestOf(session), id)
    );
  }

  /** A loan for a session that was not loaded. Plain data is not remembered: each `set` of it writes it whole. */
  begin(id: string, handle: string, session: Framework): Loan {
    const begunAt = fastifyRequestOf(session) && birthOf(session.cookie);
    const loan = new Loan(id, new Hold(handle, begunAt && { begunAt }));
    if (isFrameworkSession(session)) this.attach(session, loan);
    return loan;
  }

  /** The loan of the session that Fastify is regenerating into this one. */
  replacedBy(session: Framework, handleOf: (id: string) => string): Loan | undefined {
    const current = (fastifyRequestOf(session) as Framework)?.session;
    if (!current?.sessionId || current === session) return undefined;
    const { sessionId: id } = current;
    return this.find(id, current) ?? this.begin(id, handleOf(id), current);
  }

  #tracerOf(data: Fields): (() => Fields) | undefined {
    const loan = this.#loans.get(data);
    if (!loan) return undefined;
    const attach = (session: Fields): void => this.attach(session, loan);
    function toJSON(this: Fields): Fields {
      delete this.toJSON;
      attach(this);
      return this;
    }
    this.#loans.set(toJSON, loan);
    return toJSON;
  }

  #under(key: object | undefined, id: string): Loan | undefined {
    const loan = this.#loans.get(key);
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
