import { usageError } from '../base/errors.js';
import { checkDuration, checkMethods, checkOptionNames } from '../base/option-checks.js';
import type { Fields } from '../classes/class-options.js';
import { type SealedStore, checkStore } from '../store/sealed-store.js';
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
import { type RevokeOptions, type SessionInfo, revoke, sessionsOf } from './directory.js';
import { DEFAULT_TTL, type KeeperOptions, SessionKeeper, checkKeeperOptions } from './keeper.js';
import { onFirstUse } from './on-first-use.js';
import type { UserId, UserOf } from './owners.js';
import { isRecent, save } from './save.js';
import { ID_FORM, Session } from './session.js';

/** Options of `new Sessions`. Times are milliseconds. */
export interface SessionsOptions<T extends object = Fields> {
  /** A store with a namespace of its own. A function is called once, on first use, so that a build needs no key. */
  store: SealedStore | (() => SealedStore);
  /** The cookie that holds the id. Its default name is `sid`. */
  cookie?: CookieSettings & { name?: string };
  /** How long a session lasts without use. Default one day. */
  ttl?: number;
  /** How long a session lasts at most, however much it is used. Default no limit. */
  maxLifetime?: number;
  /** Gives a session's user. `sessionsOf` and `revoke` need it, and with it a login gets a new id. */
  userOf?: UserOf<Partial<T>>;
}

/** A fetch `Request`, or anything else with its headers. */
export interface RequestLike {
  headers: { get(name: string): string | null | undefined };
}

/** Each costs a read of the store. A browser sends several only after a change of the cookie's domain or path. */
const MAX_IDS_TRIED = 8;
/** A request that only reads moves the expiry once it has fallen behind by this, or by 1% of the ttl. */
const RENEWAL_STEP_MS = 60_000;

/** Stored sessions for Next.js, Hono, React Router and any fetch handler. The cookie holds only a random id. */
export class Sessions<T extends object = Fields> {
  readonly #keeper: () => Promise<SessionKeeper>;
  readonly #ttl: number;
  readonly #name: string;
  readonly #attributes: CookieAttributes;

  constructor(options: SessionsOptions<T>) {
    checkOptionNames(options, ['store', 'cookie', 'ttl', 'maxLifetime', 'userOf'], 'Sessions');
    const { store, cookie = {}, ttl = DEFAULT_TTL, maxLifetime, userOf } = options;
    const keeping = { maxLifetime, userOf } as KeeperOptions;
    checkKeeperOptions(keeping);
    checkDuration(ttl, 'ttl');
    checkOptionNames(cookie, ['name', ...COOKIE_SETTINGS], 'The cookie of Sessions');
    const { name = 'sid', ...settings } = cookie;
    this.#ttl = ttl;
    this.#name = name;
    // The store decides when an idle session ends, because a page that only renders cannot renew a cookie.
    this.#attributes = attributesOf(name, settings, Math.min(maxLifetime ?? Infinity, LONGEST_COOKIE_MS));
    const keeperOn = (sealed: SealedStore): SessionKeeper => {
      checkStore(sealed, 'Sessions');
      return new SessionKeeper(sealed, keeping);
    };
    if (typeof store === 'function') {
      this.#keeper = onFirstUse(() => keeperOn(store()));
    } else {
      const keeper = Promise.resolve(keeperOn(store));
      this.#keeper = (): Promise<SessionKeeper> => keeper;
    }
  }

  /**
   * The session of a request, or a new one with empty data. It takes a `Request`, or a jar such as Next.js's
   * `await cookies()`. It sets no cookie. An outage of the store or the key provider is an error.
   */
  async open(from: RequestLike | ReadableCookieJar): Promise<Session<T>> {
    const keeper = await this.#keeper();
    const headers = new Headers();
    const setCookie = (value: string): void => {
      const change = { name: this.#name, value };
      headers.set('set-cookie', toSetCookie(change, this.#attributes));
      if (!isRequest(from)) putInJar(from as CookieJar, change, this.#attributes);
    };
    const checkCanSetCookie = (): void => {
      if (!isRequest(from)) checkWritable(from);
    };
    const setting = { keeper, ttl: this.#ttl, headers, setCookie, checkCanSetCookie };
    const terms = { ttl: this.#ttl, resolution: Math.min(RENEWAL_STEP_MS, this.#ttl / 100) };

    const ids = cookiesOf(from)(this.#name).filter((id) => ID_FORM.test(id));
    for (const id of ids.slice(0, MAX_IDS_TRIED)) {
      const found = await keeper.load(keeper.records.keyOf(id));
      if (!found) continue;
      const { hold, data } = found;
      if (isRecent(keeper, hold.stored!, terms) || (await save(keeper, hold, data, { terms: () => terms })))
        return new Session(setting, { id, ...found });
    }
    // An id that the store does not have is never taken over, so nobody can choose one for another.
    return new Session(setting);
  }

  /** The user's sessions, oldest first. */
  async sessionsOf(user: UserId): Promise<SessionInfo<Partial<T>>[]> {
    return (await sessionsOf(await this.#keeper(), user)) as SessionInfo<Partial<T>>[];
  }

  /** Ends the user's sessions: all, all but the one with the id `except`, or the one with `handle`. */
  async revoke(user: UserId, options: RevokeOptions = {}): Promise<void> {
    await revoke(await this.#keeper(), user, options);
  }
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
