// record.ts has the states of a tenant in the store, and cache.ts those in a process.
import { usageError } from '../base/errors.js';
import { checkDuration, checkOptionNames } from '../base/option-checks.js';
import { notify, warnOnce } from '../base/reporting.js';
import { askProvider } from '../keys/key-source.js';
import type { ListingKeyProvider } from '../keys/key.js';
import { STORE_OF, type SealedStore, checkStore } from '../store/sealed-store.js';
import { TenantCache } from './cache.js';
import { TenantProvider } from './provider.js';
import {
  type ActiveTenant,
  type KeyKind,
  type TenantRecord,
  erasedError,
  isErased,
  mayStillWrite,
  newTenant,
  noSuchKey,
  withNewKey,
  withoutKey,
  writingKey,
} from './record.js';
import type { TenantSnapshot } from './snapshot.js';

/** Options of `new TenantKeys`. Times are milliseconds. */
export interface TenantKeysOptions {
  /** A store under the root keys, with a namespace of its own. Losing it loses every tenant's data. */
  store: SealedStore;
  /** How long a process uses keys without asking the store, and so how long an erasure takes. Default one minute. */
  cacheFor?: number;
  /** How many tenants a process keeps in memory. Default 10,000. */
  cacheSize?: number;
  /** How long a call to the store may take. Default 10,000. */
  timeout?: number;
}

/** One key of a tenant, without its secret. */
export interface TenantKeyStatus {
  id: string;
  /** When it became the current key, or will. */
  activeFrom: Date;
  writes: boolean;
}

/** What the store holds for a tenant. The keys come newest first. */
export interface TenantStatus {
  state: 'absent' | 'active' | 'erased';
  keys: TenantKeyStatus[];
  searchKeys: TenantKeyStatus[];
  erasedAt?: Date;
}

export const DEFAULT_CACHE_FOR = 60_000;

/** Gives each tenant random keys of its own, kept in a store under the root keys. Make one for each process. */
export class TenantKeys {
  readonly #cache: TenantCache;
  /** @internal */
  readonly cacheFor: number;
  readonly #store: SealedStore;

  constructor(options: TenantKeysOptions) {
    checkOptionNames(options, ['store', 'cacheFor', 'cacheSize', 'timeout'], 'TenantKeys');
    const { store, cacheFor = DEFAULT_CACHE_FOR, cacheSize = 10_000, timeout = 10_000 } = options;
    checkStore(store, 'TenantKeys');
    checkDuration(cacheFor, 'cacheFor', { orZero: true });
    checkDuration(timeout, 'timeout');
    if (!Number.isSafeInteger(cacheSize) || cacheSize < 1)
      throw usageError('cacheSize must be a whole number of tenants, at least 1.');
    this.#cache = new TenantCache(store as SealedStore<TenantRecord>, { cacheFor, cacheSize, timeout });
    this.cacheFor = cacheFor;
    this.#store = store;
  }

  /** @internal */
  [STORE_OF](): SealedStore {
    return this.#store;
  }

  /** The tenant's keys, for `serializer.withKeys`. The first write makes them, and a read never does. */
  keysOf(tenant: string): ListingKeyProvider {
    checkTenant(tenant);
    return new TenantProvider(this.#cache, tenant, 'keys');
  }

  /** The tenant's keys for a column's blind indexes. `rotate` leaves them alone, and `erase` destroys them. */
  searchKeysOf(tenant: string): ListingKeyProvider {
    checkTenant(tenant);
    return new TenantProvider(this.#cache, tenant, 'searchKeys');
  }

  /**
   * Reads the tenant's keys now, so that synchronous calls, such as an ORM's hooks, work for the next `cacheFor`.
   * With `create`, a tenant that has no keys gets them, as it would at its first write.
   */
  async load(tenant: string, options: { create?: boolean } = {}): Promise<void> {
    checkTenant(tenant);
    checkOptionNames(options, ['create'], 'load');
    const { create = false } = options;
    if (typeof create !== 'boolean') throw usageError('create must be true or false.');
    if (this.cacheFor === 0) throw usageError('With a cacheFor of 0, nothing stays loaded. Raise it.');

    await askProvider(async () => {
      let snapshot = await this.#latest(tenant);
      if (create && snapshot.state === 'absent') snapshot = await this.#cache.create(tenant);
      if (snapshot.state === 'erased') throw erasedError();
    });
  }

  /** Gives the tenant a new key, and returns its id. Every process encrypts with it within `cacheFor`. */
  rotate(tenant: string): Promise<string> {
    return this.#addKey(tenant, 'keys', 0);
  }

  /** Gives the tenant a new search key, and returns its id. It is current after twice `cacheFor`. */
  rotateSearchKey(tenant: string): Promise<string> {
    // Every search knows it after one `cacheFor`. The second allows for a slow write, and for clocks that differ.
    return this.#addKey(tenant, 'searchKeys', 2 * this.cacheFor);
  }

  /** Destroys an old key of either kind, without looking for its records. `retireTenantKey` of `sealpack/config` looks. */
  async retire(tenant: string, keyId: string): Promise<void> {
    checkTenant(tenant);
    if (typeof keyId !== 'string') throw usageError('retire needs the id of the key.');
    let isEarly = false;
    await this.#change(tenant, (record) => {
      if (!record) throw noSuchKey(keyId);
      isEarly = mayStillWrite(record, keyId, this.#cache.now(), this.cacheFor);
      return withoutKey(record, keyId, this.#cache);
    });
    if (isEarly) {
      warnOnce(
        'SEALPACK_TENANT_KEY_RETIRED_EARLY',
        "A tenant's key was retired within cacheFor of its rotation. If another process still writes with it, " +
          'those records will not open. Rotate, wait for cacheFor, re-encrypt, and then retire.',
      );
    }
  }

  /**
   * Crypto-shredding: destroys the tenant's keys for good, and leaves a marker that no write or rotation can replace. It holds at
   * once here, and within `cacheFor` in other processes. True if the tenant had keys.
   */
  async erase(tenant: string): Promise<boolean> {
    checkTenant(tenant);
    let hadKeys = false;
    try {
      await this.#cache.change(tenant, (record) => {
        hadKeys = record !== undefined && !isErased(record);
        return isErased(record) ? record : { erasedAt: this.#cache.now() };
      });
    } catch (error) {
      // The write may have arrived even so.
      this.#cache.forget(tenant);
      throw error;
    }
    return hadKeys;
  }

  /** The tenant's state and key ids, as the store has them now. */
  async status(tenant: string): Promise<TenantStatus> {
    checkTenant(tenant);
    const snapshot = await this.#cache.readAnew(tenant);
    const { state, erasedAt } = snapshot;
    if (state === 'erased') return { state, keys: [], searchKeys: [], erasedAt: new Date(erasedAt!) };
    if (state === 'absent') return { state, keys: [], searchKeys: [] };
    const list = (kind: KeyKind): TenantKeyStatus[] => {
      const writer = writingKey(snapshot[kind], kind, this.#cache);
      return snapshot[kind].map(({ id, activeFrom }) => ({
        id,
        activeFrom: new Date(activeFrom),
        writes: id === writer.id,
      }));
    };
    return { state, keys: list('keys'), searchKeys: list('searchKeys') };
  }

  /** From the store if it answers: a synchronous call could not fetch a key that another process has made. */
  async #latest(tenant: string): Promise<TenantSnapshot> {
    try {
      return await this.#cache.readAnew(tenant);
    } catch (error) {
      const known = this.#cache.known(tenant);
      if (!known || known.state === 'absent') throw error;
      notify(this.#store.onError, error);
      return known;
    }
  }

  async #addKey(tenant: string, kind: KeyKind, delay: number): Promise<string> {
    checkTenant(tenant);
    let id = '';
    await this.#change(tenant, (record) => {
      const now = this.#cache.now();
      const next = record ? withNewKey(record, kind, now + delay) : newTenant(now);
      id = next[kind][0]!.id;
      return next;
    });
    return id;
  }

  async #change(tenant: string, change: (record: ActiveTenant | undefined) => ActiveTenant): Promise<void> {
    const snapshot = await this.#cache.change(tenant, (record) =>
      isErased(record) ? record : change(record),
    );
    if (snapshot.state === 'erased') throw erasedError();
  }
}

function checkTenant(tenant: unknown): void {
  if (typeof tenant !== 'string' || tenant === '' || !tenant.isWellFormed())
    throw usageError(
      'A tenant is named by a well-formed string that is not empty. Is there one in this request?',
    );
}
