import { toBase64url } from '../base/bytes.js';
import { usageError } from '../base/errors.js';
import { checkMethods, checkOptionNames } from '../base/option-checks.js';
import type { Fields } from '../classes/class-options.js';
import { type SealedStore, checkStore } from '../store/sealed-store.js';
import { STORE_OF, storeOf } from '../store/store-options.js';
import {
  COOKIE_SETTINGS,
  type CookieAttributes,
  type CookieSettings,
  LONGEST_COOKIE_MS,
  attributesOf,
} from './cookie-settings.js';
import {
  type CookieJar,
  type CookieSource,
  type ReadableCookieJar,
  checkWritable,
  cookiesInHeader,
  cookiesInJar,
  putInJar,
  toSetCookie,
} from './cookie-transport.js';
import { dataOf } from './records.js';
import {
  DEFAULT_TTL,
  type RevokeOptions,
  type SessionInfo,
  type SessionOptions,
  SessionRepository,
  checkSessionOptions,
} from './repository.js';
import { Mutex, RequestSession } from './request-session.js';
import { verdictOn } from './states.js';
import type { UserId } from './users.js';

/** Options of `new Sessions`. Times are milliseconds. */
export interface SessionsOptions<T extends object = Fields> extends SessionOptions<Partial<T>> {
  /** In place of a client: a store with a namespace of its own. A function is called once, on first use. */
  store?: SealedStore | (() => SealedStore);
  /** The cookie that holds the id. Its default name is `sid`. */
  cookie?: CookieSettings & { name?: string };
}

/** A fetch `Request`, or anything else with its headers. */
export interface RequestLike {
  headers: { get(name: string): string | null | undefined };
}

const ID_BYTES = 32;
const ID_FORM = /^[\w-]{43}$/;
/** Each costs a read of the store. A browser sends several only after a change of the cookie's domain or path. */
const MAX_IDS_TRIED = 8;
/** A request that only reads moves the expiry once it has fallen behind by this, or by 1% of the ttl. */
const RENEWAL_STEP_MS = 60_000;

/** Stored sessions for Next.js, Hono, React Router and any fetch handler. The cookie holds only a random id. */
export class Sessions<T extends object = Fields> {
  readonly #repository: () => Promise<SessionRepository>;
  readonly #ttl: number;
  readonly #name: string;
  readonly #attributes: CookieAttributes;

  constructor(options: SessionsOptions<T>) {
    checkSessionOptions(options, ['cookie'], 'Sessions');
    const { cookie = {}, ttl = DEFAULT_TTL, maxLifetime, userOf } = options;
    checkOptionNames(cookie, ['name', ...COOKIE_SETTINGS], 'The cookie of Sessions');
    const { name = 'sid', ...settings } = cookie;
    this.#ttl = ttl;
    this.#name = name;
    // The store decides when an idle session ends, because a page that only renders cannot renew a cookie.
    this.#attributes = attributesOf(name, settings, Math.min(maxLifetime ?? Infinity, LONGEST_COOKIE_MS));
    const store = storeOf(options, { owner: 'Sessions', namespace: 'sessions' });
    const repositoryOn = (sealed: SealedStore): SessionRepository => {
      checkStore(sealed, 'Sessions');
      return new SessionRepository(sealed, { maxLifetime, userOf } as SessionOptions<Fields>);
    };
    if (typeof store === 'function') {
      this.#repository = onFirstUse(() => repositoryOn(store()));
    } else {
      const repository = Promise.resolve(repositoryOn(store));
      this.#repository = (): Promise<SessionRepository> => repository;
    }
  }

  /**
   * The session of a request, or a new one with empty data. It takes a `Request`, or a jar such as Next.js's
   * `await cookies()`. It sets no cookie. An outage of the store or the key provider is an error.
   */
  async open(from: RequestLike | ReadableCookieJar): Promise<Session<T>> {
    const repository = await this.#repository();
    const headers = new Headers();
    const setCookie = (value: string): void => {
      const change = { name: this.#name, value };
      headers.set('set-cookie', toSetCookie(change, this.#attributes));
      if (!isRequest(from)) putInJar(from as CookieJar, change, this.#attributes);
    };
    const checkCanSetCookie = (): void => {
      if (!isRequest(from)) checkWritable(from);
    };
    const setting = { repository, ttl: this.#ttl, headers, setCookie, checkCanSetCookie };
    const terms = { ttl: this.#ttl, resolution: Math.min(RENEWAL_STEP_MS, this.#ttl / 100) };

    const ids = cookiesOf(from)(this.#name).filter((id) => ID_FORM.test(id));
    for (const id of ids.slice(0, MAX_IDS_TRIED)) {
      const session = await RequestSession.load(repository, repository.records.keyOf(id));
      if (!session) continue;
      const { value } = session.stored!;
      const isRecent = session.isRecent(session.stored!, terms);
      if (!isRecent && (await session.save(dataOf(value), () => terms)) !== 'store') continue;
      return new Session(setting, { id, session, data: dataOf(value) });
    }
    // An id that the store does not have is never taken over, which prevents session fixation.
    return new Session(setting);
  }

  /** The user's sessions, oldest first. */
  async sessionsOf(user: UserId): Promise<SessionInfo<Partial<T>>[]> {
    return (await (await this.#repository()).sessionsOf(user)) as SessionInfo<Partial<T>>[];
  }

  /** Ends the user's sessions: all, all but the one with the id `except`, or the one with `handle`. */
  async revoke(user: UserId, options: RevokeOptions = {}): Promise<void> {
    await (await this.#repository()).revoke(user, options);
  }

  /** @internal */
  async [STORE_OF](): Promise<SealedStore> {
    return (await this.#repository()).store;
  }
}

/** @internal What a session needs of the `Sessions` that opened it. */
export interface SessionSetting {
  repository: SessionRepository;
  ttl: number;
  headers: Headers;
  /** An empty id removes the cookie. */
  setCookie(id: string): void;
  /** Throws if `setCookie` is known to fail. */
  checkCanSetCookie(): void;
}

/** One request's view of a session, as `Sessions.open` returns it. */
export class Session<T extends object = Fields> {
  /** Change it, then call `save`. It is empty in a new session. */
  data!: Partial<T>;
  readonly #setting: SessionSetting;
  readonly #mutex = new Mutex();
  #id!: string;
  #current!: RequestSession;

  /** @internal */
  constructor(setting: SessionSetting, found?: { id: string; session: RequestSession; data: Fields }) {
    this.#setting = setting;
    if (found) [this.#id, this.#current, this.data] = [found.id, found.session, found.data as Partial<T>];
    else this.#startAfresh();
  }

  /** The secret in the cookie. Pass it to `revoke` as `except`, and keep it out of pages and logs. */
  get id(): string {
    return this.#id;
  }

  /** The handle under which `sessionsOf` lists this session. */
  get handle(): string {
    return this.#current.handle;
  }

  /** Holds the Set-Cookie header, when one is due. If you opened a `Request`, pass these to the response. */
  get headers(): Headers {
    return this.#setting.headers;
  }

  /**
   * Stores the top-level keys of `data` that this request changed or deleted. If that changes the user, the
   * session gets a new id. Returns false, and stores nothing, if the session ended while the request was under way.
   */
  save(): Promise<boolean> {
    return this.#mutex.run(async () => {
      const { stored } = this.#current;
      if (stored && this.#user() === stored.owner?.user) return this.#write(this.#current);
      // Sending an unchanged id again could replace a newer one that another response has set.
      return this.#saveUnder(stored ? newId() : this.#id);
    });
  }

  /**
   * Saves the session under a new id, and ends the old one. Returns false if the session ended while the request
   * was under way. It is then a new one, with empty data.
   */
  regenerate(): Promise<boolean> {
    return this.#mutex.run(async () => {
      const isSaved = await this.#saveUnder(newId());
      if (!isSaved) this.#startAfresh(this.#current);
      return isSaved;
    });
  }

  /**
   * Ends the session and removes its cookie. This object goes on as a new session, with empty data. Returns false
   * if another request had ended the session, or given it a new id, under which it lives on.
   */
  destroy(): Promise<boolean> {
    return this.#mutex.run(async () => {
      const { handle, stored } = this.#current;
      const wasThere = await this.#setting.repository.destroy(handle);
      this.#startAfresh(this.#current);
      this.#setting.setCookie('');
      return !stored || wasThere;
    });
  }

  /** The copy comes first, so that an outage loses nothing. Nobody has its id until the original is gone. */
  async #saveUnder(id: string): Promise<boolean> {
    const { repository, setCookie, checkCanSetCookie } = this.#setting;
    // Before the old id ends, or the browser would be left with no session.
    checkCanSetCookie();
    const [former, user] = [this.#current, this.#user()];
    const next = this.#follow(id, former);
    // A new user starts a new lifetime. A new id alone does not.
    if (user === undefined || user === former.stored?.owner?.user) next.continues = former.stored;
    if (!(await this.#write(next))) return false;
    if (former.stored) {
      const { state } = await former.giveUpId(this.data);
      if (verdictOn({ isLogin: user !== undefined, hasNewId: true }, state) !== 'store')
        return repository.destroy(next.handle).then(() => false);
      if (next.changesIn(this.data).length > 0 && !(await this.#write(next))) return false;
      await next.completeMarker();
    }
    [this.#id, this.#current] = [id, next];
    setCookie(id);
    return true;
  }

  async #write(session: RequestSession): Promise<boolean> {
    return (await session.save(dataOf(this.#checkedData()), () => ({ ttl: this.#setting.ttl }))) === 'store';
  }

  #user(): string | undefined {
    return this.#setting.repository.users?.userOf(this.#checkedData());
  }

  #follow(id: string, former?: RequestSession): RequestSession {
    const { repository } = this.#setting;
    former?.history.formerHandles.push(former.handle);
    return new RequestSession(repository, repository.records.keyOf(id), undefined, former?.history);
  }

  #checkedData(): Fields {
    if (Object.prototype.toString.call(this.data) !== '[object Object]')
      throw usageError('session.data must be a plain object. To end the session, call destroy.');
    return this.data;
  }

  #startAfresh(former?: RequestSession): void {
    this.#id = newId();
    this.#current = this.#follow(this.#id, former);
    // The caller is told that the former session is gone, so a login after that is not a late one.
    this.#current.history.formerState = 'live';
    this.data = {};
  }
}

function newId(): string {
  return toBase64url(crypto.getRandomValues(new Uint8Array(ID_BYTES)));
}

function isRequest(from: RequestLike | ReadableCookieJar): from is RequestLike {
  return typeof (from as RequestLike | undefined)?.headers?.get === 'function';
}

function cookiesOf(from: RequestLike | ReadableCookieJar): CookieSource {
  if (isRequest(from)) return cookiesInHeader(from.headers.get('cookie'));
  const advice = 'open needs a Request or a cookie jar: `await cookies()` in Next.js, `c.req.raw` in Hono.';
  checkMethods(from, ['get'], advice);
  // Headers and Hono's context have a get() too, and would never show a session.
  if ('append' in from || 'req' in from) throw usageError(advice);
  return cookiesInJar(from);
}

/**
 * Calls `make` on first use, and again after it has thrown. What it returns serves every request, so it runs in the
 * async context of this call, where it cannot pick up the tenant of the request that happens to come first.
 */
function onFirstUse<T>(make: () => T): () => Promise<T> {
  let start: () => void;
  let made: Promise<T>;
  function prepare(): void {
    // A promise calls back in the context in which `then` was called. That needs no module of Node's.
    made = new Promise<void>((resolve) => (start = resolve)).then(attempt);
  }
  function attempt(): T {
    try {
      return make();
    } catch (error) {
      prepare();
      throw error;
    }
  }
  prepare();
  return () => {
    start();
    return made;
  };
}
