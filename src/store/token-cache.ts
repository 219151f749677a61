import { hasCode, isBadRecord, usageError } from '../base/errors.js';
import { checkDuration, checkOptionNames } from '../base/option-checks.js';
import { notify } from '../base/reporting.js';
import { sleep, within } from '../base/timers.js';
import { type SealedStore, checkStore } from './sealed-store.js';

/** Options of `new TokenCache`. Times are milliseconds. */
export interface TokenCacheOptions {
  /** Give the cache a namespace of its own. */
  store: SealedStore;
  /** How long before expiry a token is refreshed. Default one minute, or half the token's life if that is less. */
  refreshAhead?: number;
  /** How long after a loading process dies another takes over. Default 5,000. */
  lease?: number;
  /** How long an expired token is kept for `load`, which may need its refresh token. Default 30 days. */
  keepExpired?: number;
}

/** Gets a new token, given the last one if there is any, and says for how many milliseconds it is valid. */
export type TokenLoader<T> = (previous?: T) => Promise<{ value: T; ttl: number }> | { value: T; ttl: number };

interface Token<T> {
  value: T;
  refreshAt: number;
  expiresAt: number;
}

/** The token and the right to replace it share one record, so that one swap covers both. */
interface Entry<T> {
  /** Changes with each token and after a delete. A load that began in another generation is not stored. */
  generation: string;
  token?: Token<T>;
  lease?: { holder: string; until: number };
}

/** How long a call waits for a refresh while it has a valid token to return. */
const PATIENCE_MS = 1000;
const STORE_ATTEMPTS = 5;

/** Caches tokens in a store, and lets only one process at a time load each. */
export class TokenCache<T = unknown> {
  readonly #store: SealedStore<Entry<T>>;
  readonly #refreshAhead: number | undefined;
  readonly #lease: number;
  readonly #keepExpired: number;
  /** Calls in this process share one refresh for each id. */
  readonly #refreshes = new Map<string, Promise<T>>();

  constructor(options: TokenCacheOptions) {
    checkOptionNames(options, ['store', 'refreshAhead', 'lease', 'keepExpired'], 'TokenCache');
    const { store, refreshAhead, lease = 5000, keepExpired = 30 * 86_400_000 } = options;
    checkStore(store, 'TokenCache');
    checkDuration(refreshAhead, 'refreshAhead', { orZero: true });
    checkDuration(lease, 'lease');
    checkDuration(keepExpired, 'keepExpired', { orZero: true });
    this.#store = store as SealedStore<Entry<T>>;
    this.#refreshAhead = refreshAhead;
    this.#lease = lease;
    this.#keepExpired = keepExpired;
  }

  /** A valid token, from the cache or from `load`. If a refresh fails, a token that is still valid is returned. */
  async get<V extends T = T>(id: string, load: TokenLoader<V>): Promise<V> {
    if (typeof load !== 'function') throw usageError('get needs a function that loads the token.');
    const token = (await this.#store.get(id))?.token as Token<V> | undefined;
    if (token && this.#now() < token.refreshAt) return token.value;

    const refresh = this.#sharedRefresh(id, load as TokenLoader<unknown> as TokenLoader<T>) as Promise<V>;
    const isValid = (): boolean => token !== undefined && this.#now() < token.expiresAt;
    if (!isValid()) return refresh;
    const fallBack = (): V | Promise<V> => (isValid() ? token!.value : refresh);
    return within(PATIENCE_MS, refresh.catch(fallBack), fallBack) as Promise<V>;
  }

  /** Forgets the token. A load that is under way does not bring it back. */
  delete(id: string): Promise<boolean> {
    this.#refreshes.delete(id);
    return this.#store.delete(id);
  }

  #now(): number {
    return this.#store.serializer.now();
  }

  #sharedRefresh(id: string, load: TokenLoader<T>): Promise<T> {
    const running = this.#refreshes.get(id);
    if (running) return running;
    const refresh = this.#refresh(id, load).finally(() => {
      if (this.#refreshes.get(id) === refresh) this.#refreshes.delete(id);
    });
    // The callers may all have gone on with the old token.
    refresh.catch((error: unknown) => notify(this.#store.onError, error));
    this.#refreshes.set(id, refresh);
    return refresh;
  }

  async #refresh(id: string, load: TokenLoader<T>): Promise<T> {
    const holder = crypto.randomUUID();
    const isDue = (entry?: Entry<T>): boolean => !entry?.token || this.#now() >= entry.token.refreshAt;
    const isFree = (entry?: Entry<T>): boolean => !entry?.lease || Date.now() >= entry.lease.until;
    for (let pause = 10; ; pause = Math.min(2 * pause, 200)) {
      let entry = await this.#store.get(id);
      if (isDue(entry) && isFree(entry)) {
        entry = await this.#change(id, (current) => {
          if (!isDue(current) || !isFree(current)) return current;
          return { generation: holder, ...current, lease: { holder, until: Date.now() + this.#lease } };
        });
        if (entry?.lease?.holder === holder) return this.#loadAsHolder(id, entry, load);
      }
      // Not yet due, or valid while another process refreshes it.
      if (entry?.token && this.#now() < entry.token.expiresAt) return entry.token.value;
      await sleep(pause);
    }
  }

  async #loadAsHolder(id: string, held: Entry<T>, load: TokenLoader<T>): Promise<T> {
    const { holder } = held.lease!;
    const setLease = (until: number): Promise<unknown> =>
      this.#change(id, (entry) =>
        entry?.lease?.holder === holder ? { ...entry, lease: { holder, until } } : entry,
      ).catch((error: unknown) => notify(this.#store.onError, error));
    let renewal: Promise<unknown> | undefined;
    const heartbeat = setInterval(() => {
      renewal ??= setLease(Date.now() + this.#lease).finally(() => (renewal = undefined));
    }, this.#lease / 4);
    heartbeat.unref?.();
    const stopRenewing = (): unknown => (clearInterval(heartbeat), renewal);

    let token: Token<T>;
    try {
      token = this.#tokenFrom(await load(held.token?.value));
      await stopRenewing();
      await this.#keep(id, held.generation, token);
    } catch (error) {
      await stopRenewing();
      await setLease(0);
      throw error;
    }
    return token.value;
  }

  #tokenFrom(loaded: { value: T; ttl: number }): Token<T> {
    checkDuration(loaded?.ttl ?? NaN, 'The ttl in the { value, ttl } that load returns');
    const { value, ttl } = loaded;
    const asked = this.#refreshAhead ?? Math.min(60_000, ttl / 2);
    const expiresAt = this.#now() + ttl;
    // A token that lives no longer than refreshAhead would be refreshed on every call.
    return { value, expiresAt, refreshAt: expiresAt - (asked < ttl ? asked : ttl / 2) };
  }

  /** The old refresh token may be spent by now, so a short outage must not lose the new one. */
  async #keep(id: string, generation: string, token: Token<T>): Promise<void> {
    const next = { generation: crypto.randomUUID(), token };
    for (let attempt = 1; ; attempt++) {
      try {
        await this.#change(id, (entry) => (entry?.generation === generation ? next : entry));
        return;
      } catch (error) {
        if (attempt === STORE_ATTEMPTS || isBadRecord(error) || hasCode(error, 'ERR_USAGE')) throw error;
        await sleep(50 * 2 ** attempt);
      }
    }
  }

  #change(id: string, change: (entry?: Entry<T>) => Entry<T> | undefined): Promise<Entry<T> | undefined> {
    return this.#store.updateFor(id, change, (entry) => {
      const untilForgotten = entry?.token ? entry.token.expiresAt + this.#keepExpired - this.#now() : 0;
      return Math.max(untilForgotten, entry?.lease ? 2 * this.#lease : 1);
    });
  }
}
