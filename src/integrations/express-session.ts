import { EventEmitter } from 'node:events';
import { usageError } from '../base/errors.js';
import { checkDuration, checkMethods, checkOptionNames } from '../base/option-checks.js';
import type { Fields } from '../classes/class-options.js';
import {
  type RevokeOptions,
  type SessionInfo,
  clearSessions,
  everySession,
  revoke,
  sessionsOf,
} from '../sessions/directory.js';
import { Hold, type Stored } from '../sessions/hold.js';
import { DEFAULT_TTL, SessionKeeper, checkKeeperOptions } from '../sessions/keeper.js';
import type { UserId, UserOf } from '../sessions/owners.js';
import { isRecent, save } from '../sessions/save.js';
import { type Removal, catchUp, succeed } from '../sessions/succession.js';
import { ownRevocations } from '../sessions/visit.js';
import { type SealedStore, checkStore } from '../store/sealed-store.js';
import { type Callback, type Framework, isFrameworkSession, reply } from './express-session/contract.js';
import {
  type ExpressClasses,
  buildSession,
  classesOf,
  installedClasses,
} from './express-session/express-classes.js';
import { type FormerStore, ask, moveSession } from './express-session/former-store.js';
import { Loan, Loans } from './express-session/loans.js';
import {
  type SessionCookie,
  cookieOf,
  repairCookie,
  termsOf,
  ttlOf,
} from './express-session/session-cookie.js';

export type { FormerStore, RevokeOptions, SessionInfo, UserId };

/** Options of `new SessionStore`. Times are milliseconds. */
export interface SessionStoreOptions {
  /** Give it a namespace of its own. */
  store: SealedStore;
  /** The store that you used before. Each of its sessions moves here on first use. */
  migrateFrom?: FormerStore;
  /** How long a session lasts without use when its cookie has no expiry. Default one day. */
  ttl?: number;
  /** How long a session lasts at most, however much it is used. Default no limit. */
  maxLifetime?: number;
  /** Gives a session's user, as in `(data) => data.passport?.user`. `sessionsOf` and `revoke` need it. */
  userOf?: UserOf<Framework>;
}

type Generate = (request: Framework) => void;

/**
 * A session store for express-session and @fastify/session. A save writes only what its request changed, and
 * brings back no session that has ended. A record that does not open is reported, and that user gets a fresh
 * session. An outage of the store or the key provider fails the request.
 */
export class SessionStore extends EventEmitter {
  readonly #keeper: SessionKeeper;
  readonly #former: FormerStore | undefined;
  readonly #ttl: number;
  readonly #loans = new Loans();
  #generate: Generate | undefined;
  #classes: ExpressClasses | undefined;
  /** What `destroy` removed, while its callback runs. Fastify's regenerate calls `set` from there. */
  #removed: (Removal & { id: string }) | undefined;

  constructor(options: SessionStoreOptions) {
    super();
    checkOptionNames(options, ['store', 'migrateFrom', 'ttl', 'maxLifetime', 'userOf'], 'SessionStore');
    const { store, migrateFrom, ttl = DEFAULT_TTL, maxLifetime, userOf } = options;
    checkStore(store, 'SessionStore');
    if (migrateFrom !== undefined)
      checkMethods(migrateFrom, ['get', 'destroy'], 'migrateFrom must be a session store.');
    checkDuration(ttl, 'ttl');
    checkKeeperOptions({ maxLifetime, userOf });
    this.#keeper = new SessionKeeper(store, { maxLifetime, userOf, reserved: 'cookie' });
    this.#former = migrateFrom;
    this.#ttl = ttl;
  }

  /** The session, or null. Each method of the store contract takes a callback, or returns a promise without one. */
  get(id: string, callback?: Callback): Promise<Fields | null> {
    if (!callback) return this.#get(id);
    return reply(this.#get(id), (error, data) => {
      if (data) this.#loans.trace(data, () => callback(error, data));
      else callback(error, data);
    });
  }

  /** Saves the session until its cookie expires: a new one whole, and of a loaded one the keys that changed. */
  set(id: string, session: Framework, callback?: Callback): Promise<void> {
    return reply(this.#set(id, session), callback);
  }

  /** Extends a session. It neither overwrites a newer write nor brings back a destroyed session. */
  touch(id: string, session: Framework, callback?: Callback): Promise<void> {
    if (!callback || !this.#isUpToDate(id, session)) return reply(this.#touch(id, session), callback);
    // express-session holds back a response's last byte until this answers. Within the tick, one packet has it all.
    process.nextTick(callback, null);
    return Promise.resolve();
  }

  /** Ends a session, in the former store too. */
  destroy(id: string, callback?: Callback): Promise<void> {
    const own = ownRevocations();
    const removing = this.#destroy(id);
    if (!callback) return removing.then(ignore);
    return reply(removing, (error, last) => {
      this.#removed = error ? undefined : { id, last, own };
      try {
        callback(error);
      } finally {
        this.#removed = undefined;
      }
    }).then(ignore);
  }

  /** Every session, as an array: ids are stored only as hashes. */
  all(callback?: Callback): Promise<Fields[]> {
    return reply(this.#all(), callback);
  }

  /** The number of sessions. It opens each. */
  length(callback?: Callback): Promise<number> {
    return reply(this.#length(), callback);
  }

  /** Ends all sessions, in the former store too if it has `clear`. */
  clear(callback?: Callback): Promise<void> {
    return reply(this.#clear(), callback);
  }

  /** The user's sessions, oldest first. */
  sessionsOf(user: UserId): Promise<SessionInfo[]> {
    return sessionsOf(this.#keeper, user);
  }

  /** Ends the user's sessions: all, all but the one with the id `except`, or the one with `handle`. */
  revoke(user: UserId, options: RevokeOptions = {}): Promise<void> {
    return revoke(this.#keeper, user, options);
  }

  /** What `sessionsOf` calls the session with this id. */
  handleOf(id: string): string {
    return this.#keeper.records.keyOf(id);
  }

  /**
   * For an `onRequest` hook of Fastify, if the keys follow the async context. @fastify/session tells a store nothing
   * of a new session, so this does: the request's saves then run in the hook's context.
   */
  keepContext(request: { session: Framework }): void {
    const session = request?.session;
    if (!session) throw usageError('keepContext needs a request, in a hook added after @fastify/session.');
    // Outside the cookie's path there is no id.
    const { sessionId: id } = session;
    if (id && !this.#loans.find(id, session)) this.#loans.begin(id, this.handleOf(id), session);
  }

  /** @internal express-session sets this to its maker of new sessions. A login counts as under way from then. */
  get generate(): Generate | undefined {
    return this.#generate;
  }

  /** @internal */
  set generate(generate: Generate) {
    this.#generate = (request): void => {
      generate.call(this, request);
      const { session, sessionID: id } = request;
      this.#classes ??= classesOf(session);
      // express-session saves no session whose id is not a string.
      if (typeof id === 'string' && id !== '')
        this.#loans.attach(session, new Loan(id, new Hold(this.handleOf(id))));
    };
  }

  /** Called by express-session. */
  regenerate(request: Framework, callback: Callback): void {
    const { session, sessionID: id } = request;
    const loan: Loan | undefined = session && this.#loans.find(id, session);
    const regenerate = (): void => this.#regenerate(request, loan?.hold, callback);
    if (loan) loan.context.runInAsyncScope(regenerate);
    else regenerate();
  }

  #regenerate(request: Framework, former: Hold | undefined, callback: Callback): void {
    const { session, sessionID: id } = request;
    const own = ownRevocations();
    void reply(this.#destroy(id), (error, last) => {
      this.#generate!(request);
      const next = this.#loans.find(request.sessionID, request.session)?.hold;
      // The application may copy from the old object, as passport does with keepSessionInfo.
      if (former && next && succeed(next, former, { last, own }) && last)
        catchUp(this.#keeper, session, former, last);
      callback(error);
    });
  }

  /** The session as an object of express-session, or undefined. */
  load(id: string, callback: Callback): void {
    const request = { sessionID: id, sessionStore: this };
    const loading = this.get(id).then((data) => (data ? this.createSession(request, data) : undefined));
    void reply(loading, callback);
  }

  /** Called by express-session. */
  createSession(request: Framework, data: Framework): Framework {
    this.#loans.untrace(data);
    const loan = this.#loans.find(request.sessionID, data);
    const earlier = request.session && this.#loans.find(request.sessionID, request.session);
    // A reload does not make the request any younger.
    if (loan && earlier) loan.hold.visit = earlier.hold.visit;
    this.#classes ??= this.#findClasses(request);
    request.session = buildSession(this.#classes, request, data);
    if (loan) this.#loans.attach(request.session, loan);
    return request.session;
  }

  /** Has express-session make one session on a stand-in for the request. */
  #findClasses(request: Framework): ExpressClasses {
    if (!this.#generate) return installedClasses();
    const standIn = Object.create(request);
    try {
      this.#generate(standIn);
    } catch {
      // The application's genid may need more than the request that `load` makes up.
      return installedClasses();
    }
    return classesOf(standIn.session);
  }

  async #get(id: string): Promise<Fields | null> {
    const [keeper, former] = [this.#keeper, this.#former];
    const found = await keeper.load(
      this.handleOf(id),
      former && (() => moveSession(former, keeper.records, id, this.#ttl)),
    );
    if (!found) return null;
    const { hold, data } = found;
    const loan = new Loan(id, hold, data.cookie);
    if (data.cookie) data.cookie = { ...data.cookie };
    this.#loans.lend(data, loan);
    return data;
  }

  async #set(id: string, session: Fields): Promise<void> {
    repairCookie(session);
    const known = this.#loans.find(id, session);
    const former = known ? undefined : this.#loans.replacedBy(session, (each) => this.handleOf(each));
    const loan = known ?? this.#loans.begin(id, this.handleOf(id), session);
    if (former) loan.context = former.context;
    const removed = this.#removed?.id === former?.id ? this.#removed : undefined;
    const write = (): Promise<void> => this.#save(loan, session, cookieOf(session));
    await loan.write(() =>
      former ? this.#inherit(loan.hold, session, former.hold, removed).then(write) : write(),
    );
  }

  /** Fastify's regenerate saves at once, with the keys that it was told to keep as the request knew them. */
  async #inherit(next: Hold, session: Fields, former: Hold, removed: Removal | undefined): Promise<void> {
    const { last, own } = removed ?? {
      own: ownRevocations(),
      last: await this.#keeper.reload(former.handle),
    };
    const kept = new Set(Object.keys(session));
    const isIntact = succeed(next, former, { last, own });
    if (isIntact && last) {
      next.predecessor = last;
      catchUp(this.#keeper, session, former, last);
    }
    for (const name of Object.keys(session))
      if (name !== 'cookie' && !(isIntact && kept.has(name))) delete session[name];
  }

  async #touch(id: string, session: Fields): Promise<void> {
    const loan = isFrameworkSession(session) ? this.#loans.find(id, session) : undefined;
    // express-session looks for changes in JSON, so one inside a Map or Set arrives here instead of at set().
    if (loan?.hold.stored) return loan.write(() => this.#save(loan, session, cookieOf(session)));
    const cookie = cookieOf(session);
    if (ttlOf(cookie, this.#ttl) <= 0) return;
    const found = await this.#keeper.load(this.handleOf(id));
    if (found) await this.#save(new Loan(id, found.hold), found.data, cookie);
  }

  /** True if the session needs no write. */
  #isUpToDate(id: string, session: Fields): boolean {
    const loan = isFrameworkSession(session) ? this.#loans.find(id, session) : undefined;
    if (!loan?.turns.isIdle) return false;
    const { stored, baseline } = loan.hold;
    if (!stored || !baseline) return false;
    const terms = termsOf(loan.cookie, cookieOf(session), stored.value.cookie, this.#ttl);
    return isRecent(this.#keeper, stored, terms) && baseline.matches(session);
  }

  async #save(loan: Loan, data: Fields, cookie: SessionCookie): Promise<void> {
    const { id, hold, cookie: loaded } = loan;
    if (!hold.stored && ttlOf(cookie, this.#ttl) <= 0) return void (await this.#destroy(id));
    await save(this.#keeper, hold, data, {
      terms: (stored) => termsOf(loaded, cookie, stored?.value.cookie, this.#ttl),
    });
    loan.cookie = cookie;
  }

  async #destroy(id: string): Promise<Stored | undefined> {
    // The former store goes first: moveSession looks there last to notice a logout.
    if (this.#former) await ask(this.#former, 'destroy', id);
    return this.#keeper.destroy(this.handleOf(id));
  }

  async #all(): Promise<Fields[]> {
    const sessions: Fields[] = [];
    for await (const session of everySession(this.#keeper)) sessions.push(session);
    return sessions;
  }

  async #length(): Promise<number> {
    let count = 0;
    const sessions = everySession(this.#keeper);
    while (!(await sessions.next()).done) count++;
    return count;
  }

  async #clear(): Promise<void> {
    if (this.#former) await ask(this.#former, 'clear');
    await clearSessions(this.#keeper);
  }
}

function ignore(): void {}
