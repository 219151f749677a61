import { type SealedStore, checkStore } from '../store/sealed-store.js';

interface Entry {
  /** Keyv's namespace. Ids are hashed, so `clear` could not tell it from the key. */
  namespace: string | undefined;
  data: unknown;
}

// Keyv's types let the caller choose what `get` returns.
// oxlint-disable-next-line typescript/no-explicit-any
type Stored = any;

/**
 * A storage adapter for Keyv 5. Use it as `new Keyv(new KeyvSealed(store).keyvOptions)`.
 * As a bare `store` it works too, but Keyv then turns each value into JSON first.
 */
export class KeyvSealed {
  /** Read by Keyv. */
  opts = {};
  /** Set by Keyv. */
  namespace?: string | undefined;
  readonly #store: SealedStore<Entry>;
  readonly #errorListeners: ((error: unknown) => void)[] = [];

  constructor(store: SealedStore) {
    checkStore(store, 'KeyvSealed');
    this.#store = store as SealedStore<Entry>;
  }

  /** Options for `new Keyv` that keep Maps, bigints and instances intact, and let errors through. */
  get keyvOptions(): {
    store: KeyvSealed;
    serialize: undefined;
    deserialize: undefined;
    throwOnErrors: true;
  } {
    return { store: this, serialize: undefined, deserialize: undefined, throwOnErrors: true };
  }

  /** Keyv listens for `error` here. */
  on(event: string, listener: (error: unknown) => void): this {
    if (event === 'error') this.#errorListeners.push(listener);
    return this;
  }

  /** What Keyv stored under the key. */
  async get(key: string): Promise<Stored> {
    try {
      return (await this.#store.get(key))?.data;
    } catch (error) {
      // By default Keyv turns a failed get into a miss, and tells nobody.
      for (const listener of this.#errorListeners) listener(error);
      throw error;
    }
  }

  /** Without this, Keyv would turn each error into a miss. */
  getMany(keys: string[]): Promise<Stored[]> {
    return Promise.all(keys.map((key) => this.get(key)));
  }

  /** True if the key has a value that has not expired. */
  async has(key: string): Promise<boolean> {
    return (await this.get(key)) !== undefined;
  }

  /** Keyv's `ttl` of 0 means no expiry, and a negative one has already passed. */
  async set(key: string, data: unknown, ttl?: number): Promise<void> {
    if (ttl && ttl < 0) await this.delete(key);
    else
      await this.#store.set(
        key,
        { namespace: this.namespace, data },
        { ttl: ttl && ttl !== Infinity ? ttl : undefined },
      );
  }

  /** True if there was a value. */
  delete(key: string): Promise<boolean> {
    return this.#store.delete(key);
  }

  /** Deletes the entries of this Keyv namespace. */
  clear(): Promise<void> {
    return this.#store.clear((entry) => entry?.namespace === this.namespace);
  }
}
