import { SealpackError, usageError } from '../base/errors.js';
import { checkDuration, checkFunction, checkMethods, checkOptionNames } from '../base/option-checks.js';
import { notify } from '../base/reporting.js';
import { type MaybePromise, isThenable } from '../base/sync-or-async.js';
import { keepAlive, sleep, within } from '../base/timers.js';
import { type Key, type ListingKeyProvider, keyNotFound, providerError } from './key.js';
import type { Keyring } from './keyring.js';

/** Options of `refreshingKeys` and `keyFile`. Times are milliseconds. */
export interface RefreshOptions {
  /** Age at which a call starts the next load. Default one minute; for `keyFile`, 250. */
  refreshEvery?: number;
  /** While loads fail, the age up to which the last good keyring still serves. Default one hour. */
  maxStale?: number;
  /** How long a load may take. Default 10,000. */
  timeout?: number;
  /** Is called with the error of each failed load. */
  onError?: (error: unknown) => void;
}

export const REFRESH_OPTIONS = ['refreshEvery', 'maxStale', 'timeout', 'onError'];

/** The least time between two loads that unknown ids or failures cause. */
export const COOLDOWN_MS = 1000;
/** How long a call waits for a load when it could use an old keyring instead. */
const PATIENCE_MS = 1000;

/**
 * Serves keys from any source, such as a secret manager, and loads them again as they age.
 * Calls drive the loads: there is no background timer and nothing to close.
 */
export function refreshingKeys(
  load: () => Keyring | Promise<Keyring>,
  options: RefreshOptions = {},
): ListingKeyProvider {
  if (typeof load !== 'function') throw usageError('refreshingKeys needs a function that returns a Keyring.');
  checkOptionNames(options, REFRESH_OPTIONS, 'refreshingKeys');
  return new RefreshingKeys(load, options, COOLDOWN_MS);
}

function since(time: number): number {
  // A clock that was set back must not stop the loads.
  return Math.abs(Date.now() - time);
}

/**
 * By the age of its keyring, the provider is in one of these states. A load that succeeds makes it fresh.
 *
 *   empty    no load has succeeded   calls wait for a load, and get its error
 *   fresh    under refreshEvery      calls are served
 *   due      up to twice that        calls are served, and a load runs behind them
 *   idle     up to maxStale          calls wait a second for the load, unless loads are failing
 *   stale    over maxStale           as empty
 *
 * In each state, only a load that began after the call may say that there is no such key.
 */
export class RefreshingKeys implements ListingKeyProvider {
  readonly #load: () => MaybePromise<Keyring>;
  readonly #settings: RefreshOptions & { refreshEvery: number; maxStale: number; timeout: number };
  readonly #missCooldown: number;
  #keyring: Keyring | undefined;
  #loadedAt = -Infinity;
  #missedAt = -Infinity;
  #loadsStarted = 0;
  /** Never rejects: the outcome goes to #keyring or #failure. */
  #loading: Promise<void> | undefined;
  /** The load that unknown ids wait for, until the cooldown is over and it starts. */
  #nextLoad: Promise<void> | undefined;
  /** True until the code that started the running load first waits. */
  #loadIsNew = false;
  /** Set from a failed load until the next good one. */
  #failure: { error: unknown; at: number; isFirst: boolean } | undefined;

  constructor(
    load: () => MaybePromise<Keyring>,
    options: RefreshOptions,
    missCooldown: number,
    initial?: Keyring,
  ) {
    const { refreshEvery = 60_000, maxStale = 3_600_000, timeout = 10_000, onError } = options;
    checkDuration(refreshEvery, 'refreshEvery', { orZero: true });
    if (maxStale !== Infinity) checkDuration(maxStale, 'maxStale', { orZero: true });
    checkDuration(timeout, 'timeout');
    checkFunction(onError, 'onError');
    this.#load = load;
    this.#settings = { refreshEvery, maxStale: Math.max(maxStale, refreshEvery), timeout, onError };
    this.#missCooldown = missCooldown;
    if (initial) this.#accept(initial);
  }

  currentKey(): MaybePromise<Key> {
    return after(this.#freshen(), () => this.#usable().currentKey());
  }

  keyById(id: string): MaybePromise<Key | undefined> {
    // On a cold start, calls that are made in one go count the first load as their own.
    const loadsBefore = this.#loadIsNew && !this.#keyring ? 0 : this.#loadsStarted;
    return after(this.#freshen(), () => this.#usable().keyById(id) ?? this.#catchUp(id, loadsBefore));
  }

  get ids(): MaybePromise<string[]> {
    return after(this.#freshen(), () => this.#usable().ids);
  }

  isStaged(id: string): boolean {
    return this.#keyring?.isStaged?.(id) ?? false;
  }

  /** Starts a load if one is due, and returns it if the caller should wait. */
  #freshen(): MaybePromise<void> {
    const { refreshEvery, maxStale } = this.#settings;
    const age = since(this.#loadedAt);
    if (age < refreshEvery) return;
    const backingOff = this.#failure && since(this.#failure.at) < Math.min(refreshEvery, COOLDOWN_MS);
    const loading = backingOff ? this.#loading : this.#reload();
    if (!loading || !this.#keyring || age > maxStale) return this.#waitForLoad();
    // After an idle spell the old keyring may write with a key that has been retired since.
    if (age > 2 * refreshEvery && !this.#failure) return within(PATIENCE_MS, loading, () => {});
  }

  #catchUp(id: string, loadsBefore: number): MaybePromise<Key | undefined> {
    const find = (): Key | undefined => this.#usable().keyById(id);
    const conclude = (): Key | undefined => {
      const key = find();
      // With the source down, "no such key" would be a guess, and callers end sessions on it.
      if (!key && this.#failure) throw this.#failure.error;
      return key;
    };
    return after(this.#waitForLoad(), () => {
      if (find()) return find();
      if (this.#loadsStarted > loadsBefore) return after(this.#waitForLoad(), conclude);
      // A load that began before this call may have just missed the key, so it takes one more.
      // One failure may be a blip, so it is tried again at once.
      const cooldown = this.#failure?.isFirst ? 0 : this.#missCooldown - since(this.#missedAt);
      if (cooldown <= 0 && !this.#nextLoad) return after(this.#reloadForMiss(), conclude);
      this.#nextLoad ??= sleep(cooldown).then(async () => {
        await this.#waitForLoad();
        this.#nextLoad = undefined;
        return this.#reloadForMiss();
      });
      // A Sync call cannot wait, and goes by the last load.
      const syncError = (): Error => (this.#failure ? providerError(this.#failure.error) : keyNotFound(id));
      return Object.assign(this.#nextLoad.then(conclude), { syncError });
    });
  }

  #reloadForMiss(): MaybePromise<void> {
    this.#missedAt = Date.now();
    this.#reload();
    return this.#waitForLoad();
  }

  /** The running load, if there is one. It keeps the process alive only from now on. */
  #waitForLoad(): MaybePromise<void> {
    return this.#loading && keepAlive(this.#loading);
  }

  #usable(): Keyring {
    const tooStale = since(this.#loadedAt) > this.#settings.maxStale;
    if (this.#failure && tooStale) throw this.#failure.error;
    if (!this.#keyring) throw this.#failure?.error;
    return this.#keyring;
  }

  #reload(): MaybePromise<void> {
    if (this.#loading) return this.#loading;
    this.#loadsStarted++;
    try {
      const loaded = this.#load();
      if (!isThenable(loaded)) return this.#accept(loaded);
      const { timeout } = this.#settings;
      const timedOut = (): never => {
        throw new SealpackError('ERR_KEY_PROVIDER', `Loading the keys timed out after ${timeout} ms.`);
      };
      this.#loadIsNew = true;
      queueMicrotask(() => (this.#loadIsNew = false));
      this.#loading = within(timeout, Promise.resolve(loaded), timedOut, { background: true })
        .then((keyring) => this.#accept(keyring))
        .catch((error: unknown) => this.#fail(error))
        .finally(() => (this.#loading = undefined));
      return this.#loading;
    } catch (error) {
      this.#fail(error);
    }
  }

  #accept(keyring: Keyring): void {
    checkMethods(
      keyring,
      ['currentKey', 'keyById'],
      'The load function must return a Keyring. Use Keyring.parse(text).',
    );
    // A keyring that cannot write must not replace one that can.
    if (this.#keyring) keyring.currentKey();
    this.#keyring = keyring;
    this.#loadedAt = Date.now();
    this.#failure = undefined;
  }

  #fail(error: unknown): void {
    this.#failure = { error, at: Date.now(), isFirst: !this.#failure };
    notify(this.#settings.onError, error);
  }
}

/** Stays synchronous when there is nothing to wait for, so that the Sync calls work. */
function after<T>(pending: MaybePromise<void>, next: () => MaybePromise<T>): MaybePromise<T> {
  return pending ? pending.then(next) : next();
}
