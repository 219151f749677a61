import { SealpackError, usageError } from '../base/errors.js';
import type { Explained, MaybePromise } from '../base/sync-or-async.js';
import type { Key, ListingKeyProvider } from '../keys/key.js';
import type { TenantCache } from './cache.js';
import { type KeyKind, erasedError, mayBeNewer, writingKey } from './record.js';
import type { CachedKey, TenantSnapshot } from './snapshot.js';

/** One tenant's keys of one kind. It holds none itself: each call goes to the cache, and so obeys `cacheFor`. */
export class TenantProvider implements ListingKeyProvider {
  readonly #cache: TenantCache;
  readonly #tenant: string;
  readonly #kind: KeyKind;

  constructor(cache: TenantCache, tenant: string, kind: KeyKind) {
    this.#cache = cache;
    this.#tenant = tenant;
    this.#kind = kind;
  }

  currentKey(): MaybePromise<Key> {
    const known = this.#cache.known(this.#tenant);
    if (known && known.state !== 'absent') return this.#writer(known);
    return orForSync(notLoaded, this.#firstWriter(known));
  }

  currentId(): MaybePromise<string | undefined> {
    return this.#whenKnown((snapshot) =>
      snapshot.state === 'absent' ? undefined : this.#writer(snapshot).id,
    );
  }

  keyById(id: string): MaybePromise<Key | undefined> {
    const known = this.#cache.known(this.#tenant);
    if (!known) return orForSync(notLoaded, this.#findLater(id, undefined));
    const key = this.#find(known, id);
    if (key || !mayBeNewer(id, known)) return key;
    return orForSync(notLoadedSince, this.#findLater(id, known));
  }

  isStaged(id: string): boolean {
    if (this.#kind === 'keys') return false;
    const keys = this.#cache.known(this.#tenant)?.searchKeys ?? [];
    return keys.slice(0, -1).some((key) => key.id === id && key.activeFrom > this.#cache.now());
  }

  get ids(): MaybePromise<string[]> {
    return this.#whenKnown((snapshot) => this.#idsIn(snapshot));
  }

  async latestIds(): Promise<string[]> {
    // A new search key waits until all know it. A tenant's first one, and a data key, write at once.
    const known = this.#kind === 'searchKeys' ? this.#cache.known(this.#tenant) : undefined;
    if (known && known.state !== 'absent') return this.#idsIn(known);
    return this.#idsIn(await this.#cache.readAnew(this.#tenant));
  }

  #whenKnown<T>(answer: (snapshot: TenantSnapshot) => T): MaybePromise<T> {
    const known = this.#cache.known(this.#tenant);
    return known ? answer(known) : orForSync(notLoaded, this.#cache.learn(this.#tenant).then(answer));
  }

  async #firstWriter(known: TenantSnapshot | undefined): Promise<Key> {
    const snapshot = known ?? (await this.#cache.learn(this.#tenant));
    return this.#writer(snapshot.state === 'absent' ? await this.#cache.create(this.#tenant) : snapshot);
  }

  /** Only a read that began after this call may say that a newer key does not exist. */
  async #findLater(id: string, known: TenantSnapshot | undefined): Promise<Key | undefined> {
    const calledAt = this.#cache.order;
    let snapshot = known ?? (await this.#cache.learn(this.#tenant));
    for (;;) {
      const key = this.#find(snapshot, id);
      if (key || !mayBeNewer(id, snapshot) || snapshot.order > calledAt) return key;
      snapshot = await this.#cache.readForMiss(this.#tenant);
    }
  }

  #keysIn(snapshot: TenantSnapshot): readonly CachedKey[] {
    if (snapshot.state === 'erased') throw erasedError();
    return snapshot[this.#kind];
  }

  #writer(snapshot: TenantSnapshot): Key {
    return writingKey(this.#keysIn(snapshot), this.#kind, this.#cache);
  }

  #find(snapshot: TenantSnapshot, id: string): Key | undefined {
    return this.#keysIn(snapshot).find((key) => key.id === id);
  }

  #idsIn(snapshot: TenantSnapshot): string[] {
    return this.#keysIn(snapshot).map(({ id }) => id);
  }
}

/** Gives a promise the error for a Sync call, which cannot wait for it. */
function orForSync<T>(syncError: () => SealpackError, promise: Promise<T>): Explained<T> {
  return Object.assign(promise, { syncError });
}

function notLoaded(): SealpackError {
  return usageError(
    "This tenant's keys are not loaded, and a synchronous call cannot wait for them. Await tenants.load(tenant) " +
      'at the start of each request, with { create: true } if it may write. If you did, cacheFor is over or ' +
      'cacheSize is too small.',
  );
}

function notLoadedSince(): SealpackError {
  return new SealpackError(
    'ERR_KEY_PROVIDER',
    "The record's key may be newer than the keys that were loaded for this tenant, and a synchronous call cannot " +
      'wait for it. Await tenants.load(tenant), and try again.',
  );
}
