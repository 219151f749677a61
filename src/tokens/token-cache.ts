// The states of a token and of its lease are in entry.ts.
import { SealpackError, usageError } from '../base/errors.js';
import { checkDuration, checkFunction, checkMethods, checkOptionNames } from '../base/option-checks.js';
import { isThenable } from '../base/sync-or-async.js';
import { sleep, unlessAborted, within } from '../base/timers.js';
import { isObject } from '../graph/properties.js';
import { STORE_OF, type SealedStore, checkStore } from '../store/sealed-store.js';
import { CLIENT_OPTIONS, type ClientOptions, storeOf } from '../store/store-options.js';
import { type Entry, type Token, TokenEntries, withoutFailures } from './entry.js';
import { LeaseHolder } from './lease.js';
import { filledIn, isFailedRefresh } from './results.js';
import { type Load, UnsavedTokens } from './unsaved.js';

/** Options of `new TokenCache`. Times are milliseconds. */
export interface TokenCacheOptions extends ClientOptions {
  /** In place of a client: a store with a namespace of its own. */
  store?: SealedStore;
  /** How long before expiry a token is refreshed. Default one minute, or half the token's life if that is less. */
  refreshAhead?: number;
  /** How long a loading process may be silent. After half as long again, another takes over. Default 5,000. */
  lease?: number;
  /** How long an expired token is kept for `load`, which may need its refresh token. Default 30 days. */
  keepExpired?: number;
  /** How long `load` may take. Then its signal aborts, and its callers get ERR_TIMEOUT. Default two minutes. */
  timeout?: number;
}

/** Options of `TokenCache.get`. */
export interface TokenOptions {
  /** In place of the cache's `timeout`, for a load that this call starts. It also limits the wait for another's. */
  timeout?: number;
  /** Ends this caller's wait, with the signal's reason. The load goes on, since others share it. */
  signal?: AbortSignal;
}

/** A token, and for how many milliseconds it is valid. */
export interface LoadedToken<T> {
  value: T;
  ttl: number;
}

/** Gets a new token, given the last one if there is any. */
export type TokenLoader<T> = (previous?: T) => Promise<LoadedToken<T>> | LoadedToken<T>;

/** A `TokenLoader` that also takes the signal, which aborts at the `timeout`. */
export type AbortableTokenLoader<T> = (
  previous: T | undefined,
  context: { signal: AbortSignal },
) => Promise<LoadedToken<T>> | LoadedToken<T>;

interface Request<T> {
  id: string;
  load: AbortableTokenLoader<T>;
  /** For its own load. */
  timeout: number;
  /** For the load of another call or process. */
  waitTimeout: number | undefined;
}

interface Progress {
  stage: 'waiting' | 'loading' | 'loaded';
  /** The calls that share the refresh, and have not timed out. */
  callers: number;
  /** A record under the keys of the call that started it. */
  keyProof: Promise<Uint8Array>;
}

type EntryWithToken<T> = Entry<T> & { token: Token<T> };

interface Refresh<T> {
  /** The generation of the token that it is to replace, if there is one. */
  replaces: string | undefined;
  progress: Progress;
  outcome: Promise<EntryWithToken<T>>;
}

const DEFAULT_TIMEOUT_MS = 120_000;
/** How long a call waits for a refresh while it has a valid token to return. */
const LONGEST_WAIT_MS = 1000;

/** Caches tokens in a store, and lets only one process at a time load each. */
export class TokenCache<T = unknown> {
  readonly #entries: TokenEntries<T>;
  readonly #unsaved: UnsavedTokens<T>;
  readonly #timeout: number;
  /** Calls in this process share one refresh for each id. */
  readonly #refreshes = new Map<string, Refresh<T>>();

  constructor(options: TokenCacheOptions) {
    const times = ['refreshAhead', 'lease', 'keepExpired', 'timeout'] as const;
    checkOptionNames(options, ['store', ...times, ...CLIENT_OPTIONS], 'TokenCache');
    const store = storeOf(options, { owner: 'TokenCache', namespace: 'tokens' });
    checkStore(store, 'TokenCache');
    for (const name of times)
      checkDuration(options[name], name, { orZero: name === 'refreshAhead' || name === 'keepExpired' });
    this.#entries = new TokenEntries(store, options);
    this.#unsaved = new UnsavedTokens(this.#entries);
    this.#timeout = options.timeout ?? DEFAULT_TIMEOUT_MS;
  }

  /** @internal */
  [STORE_OF](): SealedStore {
    return this.#entries.store as SealedStore;
  }

  /**
   * A valid token, from the cache or from `load`. If a refresh fails, a token that is still valid is returned.
   * After repeated failures all processes pause, and a call with no valid token gets ERR_REFRESH_PAUSED.
   * What `load` returns is kept for the next load, also if it cannot be stored now or as it is.
   */
  async get<V extends T = T>(
    id: string,
    load: AbortableTokenLoader<V>,
    options: TokenOptions = {},
  ): Promise<V> {
    if (typeof load !== 'function') throw usageError('get needs a function that loads the token.');
    checkOptionNames(options, ['timeout', 'signal'], 'get');
    const { timeout = this.#timeout, signal } = options;
    checkDuration(timeout, 'timeout');
    if (signal !== undefined) checkMethods(signal, ['throwIfAborted'], 'signal must be an AbortSignal.');
    signal?.throwIfAborted();
    const getting = this.#get({ id, load, timeout, waitTimeout: options.timeout } as unknown as Request<T>);
    return (signal ? unlessAborted(signal, getting) : getting) as Promise<V>;
  }

  /** Stores a token that came from elsewhere, such as a login. A load that is under way does not replace it. */
  async set(id: string, loaded: LoadedToken<T>): Promise<void> {
    if (!isLoaded(loaded))
      throw usageError('set needs { value, ttl }, with a positive number of milliseconds as ttl.');
    const token = this.#entries.validFor(loaded.value, loaded.ttl);
    const entry = { generation: crypto.randomUUID(), token };
    const ttl = this.#entries.ttlOf(entry);
    await this.#supersede(id, () => this.#entries.store.set(id, entry, { ttl }));
  }

  /**
   * For a 401: the next `get` refreshes, and its `load` still gets the token as `previous`. With `isRejected`, that
   * happens only if the cached token is the one that was rejected, so many callers cause one refresh.
   * It also ends a pause. True if this call ended a valid token.
   */
  async expire(id: string, isRejected?: (value: T) => boolean): Promise<boolean> {
    checkFunction(isRejected, 'isRejected');
    const isMeant = (token: Token<T> | undefined): boolean => {
      const verdict = isRejected && token ? isRejected(token.value) : true;
      // A promise would pass for true, and end each new token too.
      if (isThenable(verdict)) throw usageError('isRejected must answer true or false, not with a promise.');
      return Boolean(verdict);
    };
    const wasInMemory = this.#unsaved.expire(id, (token) => this.#entries.isValid(token) && isMeant(token));
    await this.#unsaved.save(id);
    let wasStored = false;
    await this.#entries.change(id, (entry) => {
      const isValid = this.#entries.isValid(entry?.token);
      const isToChange = entry !== undefined && (isValid || 'failures' in entry) && isMeant(entry.token);
      wasStored = isToChange && isValid;
      if (!isToChange) return undefined;
      return withoutFailures(isValid ? { ...entry, token: this.#entries.expired(entry.token!) } : entry);
    });
    return wasInMemory || wasStored;
  }

  /** Forgets the token. A load that is under way does not bring it back. */
  delete(id: string): Promise<boolean> {
    return this.#supersede(id, () => this.#entries.store.delete(id));
  }

  /** For a shutdown: stores the tokens that an outage has left in memory, and throws if one is still not stored. */
  flush(): Promise<void> {
    return this.#unsaved.saveAll();
  }

  #supersede<R>(id: string, write: () => Promise<R>): Promise<R> {
    this.#refreshes.delete(id);
    return this.#unsaved.supersede(id, write);
  }

  async #get(request: Request<T>): Promise<T> {
    const entry = await this.#unsaved.read(request.id);
    const token = entry?.token;
    if (this.#entries.isFresh(token)) return token!.value;
    if (this.#entries.pauseLeft(entry) > 0) {
      if (this.#entries.isValid(token)) return token!.value;
      throw this.#paused(entry!);
    }

    const replaces = token && entry.generation;
    const running = this.#refreshes.get(request.id);
    const waiting = running
      ? this.#join(running, request)
      : waitFor(this.#startRefresh(request, replaces), request, true);
    const refreshed = waiting.then((outcome) => {
      // A refresh that began before this call may know nothing of an `expire` or a `delete` that came between.
      const isAnswer = !running || (running.replaces === replaces && outcome.generation !== replaces);
      if (isAnswer) return outcome.token.value;
      return this.#entries.isValid(token) ? token!.value : this.#get(request);
    });
    if (!this.#entries.isValid(token)) return refreshed;
    const fallBack = (): T | Promise<T> => (this.#entries.isValid(token) ? token!.value : refreshed);
    return within(LONGEST_WAIT_MS, refreshed.catch(fallBack), fallBack);
  }

  /** A provider may follow the request. A caller with another tenant's keys must not share this one's token. */
  async #join(refresh: Refresh<T>, request: Request<T>): Promise<EntryWithToken<T>> {
    const opening = refresh.progress.keyProof.then((record) =>
      this.#entries.store.serializer.deserialize(record),
    );
    return (await Promise.all([waitFor(refresh, request, false), opening]))[0];
  }

  #startRefresh(request: Request<T>, replaces: string | undefined): Refresh<T> {
    const keyProof = this.#entries.store.serializer.serialize(null);
    const progress: Progress = { stage: 'waiting', callers: 0, keyProof };
    const outcome = this.#refresh(request, progress).finally(() => {
      if (this.#refreshes.get(request.id) === refresh) this.#refreshes.delete(request.id);
    });
    // The callers may all have gone on with the old token.
    outcome.catch((error: unknown) => this.#unsaved.report(error));
    const refresh = { replaces, progress, outcome };
    this.#refreshes.set(request.id, refresh);
    return refresh;
  }

  async #refresh(request: Request<T>, progress: Progress): Promise<EntryWithToken<T>> {
    const { id } = request;
    const keyProof = await progress.keyProof;
    // If this process died during the next load, the token in memory would be lost with it.
    await this.#unsaved.save(id);
    const holder = new LeaseHolder(this.#entries, id, this.#unsaved.stuckHolder(id));
    const isToTake = (entry?: Entry<T>): boolean =>
      !this.#entries.isFresh(this.#unsaved.view(id, entry)?.token) && holder.mayTake(entry);

    for (let pause = 10; ; pause = Math.min(2 * pause, 200)) {
      let isTaken = false;
      const stored = await this.#entries.change(id, (entry) => {
        isTaken = isToTake(entry);
        return isTaken ? holder.taken(entry) : undefined;
      });
      const entry = this.#unsaved.view(id, stored);
      if (isTaken && stored!.lease!.from) {
        // After an outage, the last holder may be about to store the successor of the token that is here.
        await sleep(this.#entries.leaseTime / 2);
      } else if (isTaken) {
        const call = this.#unsaved.begin(id, holder.name, stored!, keyProof);
        return this.#load(request, progress, holder, call, entry!.token);
      } else if (this.#entries.isValid(entry?.token)) {
        // Not yet due, or valid while another process refreshes it.
        return entry as EntryWithToken<T>;
      } else if (this.#entries.pauseLeft(entry) > 0) {
        throw this.#paused(entry!);
      } else if (entry?.lease?.isStuck) {
        throw stuckElsewhere();
      } else if (progress.callers === 0) {
        throw waitedInVain();
      } else {
        await sleep(pause);
      }
    }
  }

  async #load(
    { id, load, timeout }: Request<T>,
    progress: Progress,
    holder: LeaseHolder<T>,
    call: Load,
    previous: Token<T> | undefined,
  ): Promise<EntryWithToken<T>> {
    progress.stage = 'loading';
    const abort = new AbortController();
    const previousValue = this.#entries.isKept(previous) ? previous!.value : undefined;
    const loading = (async () => load(previousValue, { signal: abort.signal }))();
    // Not tied to the timeout: an answer that comes too late for its callers is still kept.
    const keeping = loading.then((loaded) => this.#keep(call, loaded, previousValue));
    keeping.finally(() => this.#unsaved.end(call)).catch(() => {});

    try {
      await holder.renewDuring(within(timeout, loading, () => timedOut(timeout, abort)));
    } catch (error) {
      return this.#afterFailure(id, holder, error);
    }
    progress.stage = 'loaded';
    const token = await keeping;
    return token ? { generation: call.to, token } : this.#afterFailure(id, holder, badResult());
  }

  /** Returns nothing if the result holds nothing to keep. */
  async #keep(call: Load, loaded: LoadedToken<T>, previous: T | undefined): Promise<Token<T> | undefined> {
    if (isLoaded(loaded)) {
      const token = this.#entries.validFor(loaded.value, loaded.ttl);
      await this.#unsaved.keep(call, token);
      return token;
    }
    if (!isObject(loaded)) return undefined;
    // An object with no `value` is most likely the provider's response itself.
    const value = 'value' in loaded ? loaded.value : (loaded as T);
    if (isFailedRefresh(value, previous)) return undefined;
    const error = badResult();
    this.#unsaved.report(error, 'A token was loaded without a valid ttl, so only the next load gets it.');
    const token = this.#entries.onlyForLoad(filledIn(value, previous));
    await this.#unsaved.keep(call, token, { isFailure: true });
    throw error;
  }

  async #afterFailure(id: string, holder: LeaseHolder<T>, error: unknown): Promise<EntryWithToken<T>> {
    const keepsLease = this.#unsaved.stuckHolder(id) === holder.name;
    const entry = this.#unsaved.view(id, await holder.fail({ keepsLease }));
    if (!this.#entries.isFresh(entry?.token)) throw error;
    // An earlier load has answered meanwhile. That it had spent the refresh token may be why this one failed.
    this.#unsaved.report(error);
    return entry as EntryWithToken<T>;
  }

  #paused(entry: Entry<T>): SealpackError {
    const seconds = Math.ceil(this.#entries.pauseLeft(entry) / 1000);
    return new SealpackError(
      'ERR_REFRESH_PAUSED',
      `The last ${entry.failures} refreshes of this token failed, so the next is tried in ${seconds} s. ` +
        'To try at once, call expire, set or delete.',
    );
  }
}

/** The outcome of a refresh, for one of its callers. The refresh goes on if that caller times out. */
function waitFor<T>(
  { progress, outcome }: Refresh<T>,
  { waitTimeout }: Request<T>,
  isOwn: boolean,
): Promise<EntryWithToken<T>> {
  progress.callers++;
  if (!waitTimeout) return outcome;
  return within(waitTimeout, outcome, () => {
    // Its own load has a timer, which began with that load.
    if (progress.stage === 'loaded' || (isOwn && progress.stage === 'loading')) return outcome;
    progress.callers--;
    throw waitedInVain();
  });
}

function isLoaded(loaded: LoadedToken<unknown>): boolean {
  return isObject(loaded) && 'value' in loaded && Number.isFinite(loaded.ttl) && loaded.ttl > 0;
}

function badResult(): SealpackError {
  return usageError(
    'load must return { value, ttl }, with a positive number of milliseconds as ttl. ' +
      'Throw if the provider answers with an error. If it may leave out expires_in, give a default.',
  );
}

function stuckElsewhere(): SealpackError {
  const message = 'Another process has the newest token, and cannot store it. Have load return plain data.';
  return new SealpackError('ERR_UNSERIALIZABLE', message);
}

function waitedInVain(): SealpackError {
  return new SealpackError('ERR_TIMEOUT', 'The wait for a token that another caller is loading timed out.');
}

function timedOut(timeout: number, abort: AbortController): never {
  const error = new SealpackError('ERR_TIMEOUT', `Loading the token timed out after ${timeout} ms.`);
  abort.abort(error);
  throw error;
}
