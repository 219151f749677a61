import { EventEmitter } from 'node:events';
import { SealpackError, usageError } from '../base/errors.js';
import { checkMethods } from '../base/option-checks.js';
import type { Fields } from '../classes/class-options.js';
import { dataOf } from '../sessions/records.js';
import {
  DEFAULT_TTL,
  type RevokeOptions,
  type SessionInfo,
  SessionRepository,
  type SessionOptions,
  type Standing,
  checkSessionOptions,
} from '../sessions/repository.js';
import { LOGIN_REFUSED, RequestSession } from '../sessions/request-session.js';
import { type RequestHistory, newHistory } from '../sessions/states.js';
import type { UserId } from '../sessions/users.js';
import { type SealedStore, checkStore } from '../store/sealed-store.js';
import { STORE_OF, storeOf } from '../store/store-options.js';
import { type FormerStore, ask, moveSession } from './express-session/former-store.js';
import {
  type Callback,
  type ExpressClasses,
  type Framework,
  type Generate,
  buildSession,
  classesOf,
  expressClasses,
  fastifyRequestOf,
  isFrameworkSession,
  reply,
} from './express-session/frameworks.js';
import { cookieOf, repairCookie, termsOf, ttlOf } from './express-session/session-cookie.js';
import {
  TrackedSession,
  copyDetector,
  currentRequest,
  detectNow,
  followFastifyHandlers,
  attach,
  historyOfFastify,
} from './express-session/tracking.js';

export type { FormerStore, RevokeOptions, SessionInfo, UserId };

/** Options of `new SessionStore`. Times are milliseconds. */
export interface SessionStoreOptions extends SessionOptions<Framework> {
  /** In place of a client: a store with a namespace of its own. */
  store?: SealedStore;
  /** The store that you used before. Each of its sessions moves here on first use. */
  migrateFrom?: FormerStore;
}

/**
 * A session store for express-session and @fastify/session. A save writes only what its request changed, and
 * brings back no session that has ended. A record that does not open is reported, and that user gets a fresh
 * session. An outage of the store or the key provider fails the request.
 */
export class SessionStore extends EventEmitter {
  readonly #repository: SessionRepository;
  readonly #former: FormerStore | undefined;
  readonly #ttl: number;
  /** Holds the `TrackedSession` on a session object, on the cookie that a copy shares, and on Fastify's request. */
  readonly #key = Symbol('sealpack session');
  readonly #copyDetector = copyDetector((copy, data: Framework) => this.#track(copy, data[this.#key]));
  #expressGenerate: Generate | undefined;
  #generate: Generate | undefined;
  #classes: ExpressClasses | undefined;

  constructor(options: SessionStoreOptions) {
    super();
    checkSessionOptions(options, ['migrateFrom'], 'SessionStore');
    const { migrateFrom, ttl = DEFAULT_TTL, userOf } = options;
    const store = storeOf(options, { owner: 'SessionStore', namespace: 'sessions' });
    checkStore(store, 'SessionStore');
    if (migrateFrom !== undefined)
      checkMethods(migrateFrom, ['get', 'destroy'], 'migrateFrom must be a session store.');
    this.#repository = new SessionRepository(store, options, 'cookie');
    this.#former = migrateFrom;
    this.#ttl = ttl;
    if (userOf) followFastifyHandlers();
  }

  /** The session, or null. Each method of the store contract takes a callback, or returns a promise without one. */
  get(id: string, callback?: Callback): Promise<Fields | null> {
    if (!callback) return this.#get(id);
    return reply(this.#get(id), (error, data) => {
      if (!data) return callback(error, data);
      if (!('toJSON' in data)) Object.setPrototypeOf(data, this.#copyDetector);
      try {
        if (this.#repository.users) currentRequest.run(data[this.#key].state, callback, error, data);
        else callback(error, data);
      } finally {
        Object.setPrototypeOf(data, Object.prototype);
      }
    });
  }

  /**
   * Saves the session until its cookie expires: a new one whole, and of a loaded one the keys that changed. A save
   * to a session that has ended is dropped. If it was a login, it fails with `ERR_SESSION_ENDED`.
   */
  set(id: string, session: Framework, callback?: Callback): Promise<void> {
    return reply(this.#set(id, session), callback);
  }

  /** Extends a session. It neither overwrites a newer write nor brings back a destroyed session. */
  touch(id: string, session: Framework, callback?: Callback): Promise<void> {
    const tracked = isFrameworkSession(session) ? this.#find(id, session) : undefined;
    if (!tracked?.state.stored) return reply(this.#extend(id, session), callback);
    // express-session looks for changes in JSON, so one inside a Map or Set arrives here instead of at set().
    if (!callback || !this.#isUpToDate(tracked, session)) return reply(this.#set(id, session), callback);
    // express-session holds back a response's last byte until this answers. Within the tick, one packet has it all.
    process.nextTick(callback, null);
    return Promise.resolve();
  }

  /** Ends a session, in the former store too. */
  destroy(id: string, callback?: Callback): Promise<void> {
    return reply(this.#destroy(id), callback);
  }

  /** Every session, as an array: ids are stored only as hashes. */
  all(callback?: Callback): Promise<Fields[]> {
    const sessions: Fields[] = [];
    const reading = this.#repository.forEach((data) => sessions.push(data)).then(() => sessions);
    return reply(reading, callback);
  }

  /** The number of sessions. It decrypts each one to count it. */
  length(callback?: Callback): Promise<number> {
    return reply(this.#repository.forEach(), callback);
  }

  /** Ends all sessions, in the former store too if it has `clear`. */
  clear(callback?: Callback): Promise<void> {
    return reply(this.#clear(), callback);
  }

  /** The user's sessions, oldest first. */
  sessionsOf(user: UserId): Promise<SessionInfo[]> {
    return this.#repository.sessionsOf(user);
  }

  /**
   * Ends the user's sessions: all, all but the one with the id `except`, or the one with `handle`. The request that
   * calls it may then regenerate its session and sign the user in again.
   */
  revoke(user: UserId, options: RevokeOptions = {}): Promise<void> {
    return this.#repository.revoke(user, options, currentRequest.getStore()?.history);
  }

  /** The handle under which `sessionsOf` lists the session with this id. */
  handleOf(id: string): string {
    return this.#repository.records.keyOf(id);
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
    if (id && !this.#find(id, session)) this.#begin(id, session);
  }

  /** @internal */
  [STORE_OF](): SealedStore {
    return this.#repository.store;
  }

  /** @internal express-session sets this to its maker of new sessions. A login counts as under way from then. */
  get generate(): Generate | undefined {
    return this.#generate;
  }

  /** @internal */
  set generate(generate: Generate) {
    this.#expressGenerate = generate.bind(this);
    this.#generate = (request): void => {
      const history = newHistory();
      // There is no callback to run in the context, so it lasts for the rest of the caller.
      if (this.#repository.users) currentRequest.enterWith({ history });
      this.#generateWith(request, history);
    };
  }

  /** Called by express-session. */
  regenerate(request: Framework, callback: Callback): void {
    const { session, sessionID: id } = request;
    const tracked: TrackedSession | undefined = session && this.#find(id, session);
    const history = tracked?.state.history ?? currentRequest.getStore()?.history ?? newHistory();
    const finish = (error: unknown): void => {
      this.#generateWith(request, history);
      if (this.#repository.users) currentRequest.run({ history }, callback, error);
      else callback(error);
    };
    if (tracked) tracked.context.runInAsyncScope(() => reply(this.#giveUpId(tracked, session), finish));
    else void reply(this.#destroy(id), finish);
  }

  /** The session as an object of express-session, or undefined. */
  load(id: string, callback: Callback): void {
    const request = { sessionID: id, sessionStore: this };
    const loading = this.get(id).then((data) => (data ? this.createSession(request, data) : undefined));
    void reply(loading, callback);
  }

  /** Called by express-session. */
  createSession(request: Framework, data: Framework): Framework {
    if (Object.getPrototypeOf(data) === this.#copyDetector) Object.setPrototypeOf(data, Object.prototype);
    const tracked = this.#find(request.sessionID, data);
    const earlier = request.session;
    this.#classes ??= expressClasses(this.#expressGenerate, request);
    request.session = buildSession(this.#classes, request, data);
    if (tracked) this.#trackObject(request.session, tracked, earlier);
    return request.session;
  }

  #generateWith(request: Framework, history: RequestHistory): void {
    this.#expressGenerate!(request);
    const { session, sessionID: id } = request;
    this.#classes ??= classesOf(session);
    // express-session saves no session whose id is not a string.
    if (typeof id === 'string' && id !== '') this.#trackObject(session, this.#newSession(id, history));
  }

  #newSession(id: string, history?: RequestHistory): TrackedSession {
    const state = new RequestSession(this.#repository, this.handleOf(id), undefined, history);
    return new TrackedSession(id, state);
  }

  #find(id: string, session: Framework): TrackedSession | undefined {
    detectNow(session);

    // After a reload that found nothing, Fastify's session has the old id and nothing else of ours.
    const tracked =
      session[this.#key] ?? session.cookie?.[this.#key] ?? fastifyRequestOf(session)?.[this.#key];
    return tracked?.id === id ? tracked : undefined;
  }

  /** Tracks a session object. `earlier` is the one that the request had before, if this is a reload. */
  #trackObject(session: Framework, tracked: TrackedSession, earlier?: Framework): void {
    attach(session, this.#key, tracked);
    const before: TrackedSession | undefined = earlier?.[this.#key];
    tracked.first = before?.id === tracked.id ? before.first : session;
    if (tracked.first === session) return;
    const { stored, handle } = tracked.state;
    // A reload does not make the request any younger.
    const { history } = before!.state;
    tracked.state.history = history;
    // The application may go on with an object that it holds, as a WebSocket does.
    for (const held of stored ? new Set([earlier, tracked.first]) : []) {
      const its: TrackedSession = held[this.#key];
      its.state.catchUp(held, stored!);
      its.state = new RequestSession(this.#repository, handle, stored, history);
    }
  }

  #track(session: Framework, tracked: TrackedSession): void {
    const request = fastifyRequestOf(session);
    if (!request) return this.#trackObject(session, tracked);
    tracked.state.history = historyOfFastify(request, tracked.state.history);
    this.#trackObject(session, tracked, request.session);
    attach(request, this.#key, tracked);
    // Fastify regenerates by calling destroy and set, in which a store could not tell a login from a logout.
    const regenerate = async (keys: unknown): Promise<void> => {
      tracked.standing = await this.#giveUpId(tracked, session);
      const kept = tracked.standing.latest || !tracked.state.stored ? keys : [];
      await Object.getPrototypeOf(session).regenerate.call(session, kept);
    };
    const value = (keys: Framework, callback?: Callback): Promise<void> =>
      typeof keys === 'function' ? reply(regenerate([]), keys) : reply(regenerate(keys), callback);
    Object.defineProperty(session, 'regenerate', { value, writable: true, configurable: true });
  }

  /** For a session that was not loaded. Plain data is not remembered: each `set` of it writes it whole. */
  #begin(id: string, session: Framework): TrackedSession {
    const request = fastifyRequestOf(session);
    const tracked = this.#newSession(id, request && historyOfFastify(request));
    const { state } = tracked;
    state.hasFreshId = request !== undefined;
    const former: TrackedSession | undefined = request?.[this.#key];
    if (former) tracked.context = former.context;
    const source = former?.standing?.latest;
    if (source?.owner && source.owner.user === this.#repository.users!.userOf(session))
      state.continues = source;
    // Fastify is regenerating a session that it never loaded, or that a reload found gone.
    if (request?.session?.sessionId && request.session !== session && !former?.standing) {
      state.history.formerHandles.push(this.handleOf(request.session.sessionId));
      if (former?.state.stored) state.history.formerState = 'ended';
    }
    if (isFrameworkSession(session)) this.#track(session, tracked);
    return tracked;
  }

  #giveUpId(tracked: TrackedSession, session: Fields): Promise<Standing> {
    return tracked.write(async () => {
      if (this.#former) await ask(this.#former, 'destroy', tracked.id);
      return tracked.state.giveUpId(session);
    });
  }

  async #get(id: string): Promise<Fields | null> {
    const [repository, former] = [this.#repository, this.#former];
    const move = former && ((): Promise<void> => moveSession(former, repository.records, id, this.#ttl));
    const state = await RequestSession.load(repository, this.handleOf(id), move);
    if (!state) return null;
    const data = dataOf(state.stored!.value);
    const tracked = new TrackedSession(id, state, data.cookie);
    attach(data, this.#key, tracked);
    if (data.cookie) attach((data.cookie = { ...data.cookie }), this.#key, tracked);
    return data;
  }

  async #set(id: string, session: Fields): Promise<void> {
    repairCookie(session);
    const tracked = this.#find(id, session) ?? this.#begin(id, session);
    await tracked.write(() => this.#save(tracked, session));
  }

  async #save(tracked: TrackedSession, session: Fields): Promise<void> {
    const { id, state, cookie: loaded } = tracked;
    const cookie = cookieOf(session);
    if (!state.stored && ttlOf(cookie, this.#ttl) <= 0) return this.#destroy(id);
    // Fastify's regenerate saves at once, before the application can sign a user in.
    const isProvisional = !state.stored && state.history.replaced && fastifyRequestOf(session);
    const verdict = await state.save(dataOf(session), (stored) =>
      termsOf(loaded, cookie, stored?.value.cookie, this.#ttl),
    );
    tracked.cookie = cookie;
    if (state.history.replaced && state.stored && (state.stored.owner || !isProvisional))
      await state.completeMarker();
    if (verdict !== 'refuse') return;
    // The rest of the request then sees no user, and the save at its end does not fail again.
    if (isFrameworkSession(session)) state.discardChanges(session);
    throw new SealpackError('ERR_SESSION_ENDED', LOGIN_REFUSED);
  }

  #isUpToDate({ state, mutex, cookie }: TrackedSession, session: Fields): boolean {
    const terms = termsOf(cookie, cookieOf(session), state.stored!.value.cookie, this.#ttl);
    return mutex.isIdle && state.isRecent(state.stored!, terms) && state.changesIn(session).length === 0;
  }

  /** `touch` for a session that was not loaded. Only its cookie counts. */
  async #extend(id: string, session: Fields): Promise<void> {
    const cookie = cookieOf(session);
    if (ttlOf(cookie, this.#ttl) <= 0) return;
    const state = await RequestSession.load(this.#repository, this.handleOf(id));
    await state?.save(dataOf(state.stored!.value), (now) =>
      termsOf(undefined, cookie, now?.value.cookie, this.#ttl),
    );
  }

  async #destroy(id: string): Promise<void> {
    const caller = currentRequest.getStore()?.history;
    // The former store goes first: moveSession looks there last to notice a logout.
    if (this.#former) await ask(this.#former, 'destroy', id);
    await this.#repository.destroy(this.handleOf(id), caller);
  }

  async #clear(): Promise<void> {
    if (this.#former) await ask(this.#former, 'clear');
    await this.#repository.clear();
  }
}
