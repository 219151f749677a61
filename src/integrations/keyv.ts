import { usageError } from '../base/errors.js';
import { notify, warnOnce } from '../base/reporting.js';
import type { Reading } from '../store/sealed-shelf.js';
import { type SealedStore, checkStore } from '../store/sealed-store.js';

type Namespace = string | undefined;

interface Entry {
  /** Keyv's namespace. Ids are hashed, so `clear` could not tell it from the key. */
  namespace: Namespace;
  data: unknown;
  /** Absent in what the first release stored: it wrote the namespace of the last Keyv that was given the adapter. */
  isExact?: true;
  /** The namespaces that have been cleared since, for an entry that is not exact. It is gone for those. */
  clearedIn?: Namespace[];
}

const SHARED_ADVICE =
  'Keyvs with different namespaces share one adapter as their `store`, and clear cannot tell which of them calls. ' +
  'Make each with new Keyv({ ...adapter.keyvOptions, namespace }), or give each a KeyvSealed of its own.';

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
  readonly #store: SealedStore<Entry>;
  readonly #errorListeners: ((error: unknown) => void)[] = [];
  #namespace: Namespace;
  /** The adapter whose `keyvOptions` made this one. */
  #parent: KeyvSealed | undefined;
  /** Every namespace that this adapter, or one that it made, has served. */
  readonly #served = new Set<Namespace>();
  /** The namespaces of the Keyvs that have this very object as their store. */
  readonly #sharers = new Set<Namespace>();
  /** A Keyv adds its listener and then sets its namespace. That tells a new Keyv from a renamed one. */
  #hasNewKeyv = false;

  constructor(store: SealedStore) {
    checkStore(store, 'KeyvSealed');
    this.#store = store as SealedStore<Entry>;
  }

  /** Set by Keyv. */
  get namespace(): string | undefined {
    return this.#namespace;
  }

  set namespace(namespace: string | undefined) {
    if (!this.#hasNewKeyv) this.#sharers.delete(this.#namespace);
    this.#hasNewKeyv = false;
    this.#sharers.add(namespace);
    if (this.#sharers.size > 1) warnOnce('SEALPACK_KEYV_SHARED', SHARED_ADVICE);
    this.#namespace = namespace;
    const root = this.#parent ?? this;
    root.#served.add(namespace);
    if (root.#sharers.size === 0) root.#namespace = namespace;
  }

  /** Options for `new Keyv` that keep Maps, bigints and instances intact, and let errors through. */
  get keyvOptions(): {
    store: KeyvSealed;
    serialize: undefined;
    deserialize: undefined;
    throwOnErrors: true;
  } {
    const parent = this.#parent ?? this;
    return {
      // Keyv's `clear` passes no namespace, so each Keyv needs an adapter that knows only its own.
      get store(): KeyvSealed {
        const adapter = new KeyvSealed(parent.#store as SealedStore);
        adapter.#parent = parent;
        adapter.#namespace = parent.#namespace;
        return adapter;
      },
      serialize: undefined,
      deserialize: undefined,
      throwOnErrors: true,
    };
  }

  /** Keyv listens for `error` here. */
  on(event: string, listener: (error: unknown) => void): this {
    if (event !== 'error') return this;
    this.#errorListeners.push(listener);
    this.#hasNewKeyv = true;
    return this;
  }

  /** What Keyv stored under the key. */
  async get(key: string): Promise<Stored> {
    try {
      const entry = await this.#store.get(key);
      return entry?.clearedIn?.includes(this.#namespaceOf(key)) ? undefined : entry?.data;
    } catch (error) {
      // By default Keyv turns a failed get into a miss, and tells nobody.
      const listeners = [...this.#errorListeners, ...(this.#parent ? this.#parent.#errorListeners : [])];
      for (const listener of listeners) listener(error);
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
        { namespace: this.#namespaceOf(key), data, isExact: true },
        { ttl: ttl && ttl !== Infinity ? ttl : undefined },
      );
  }

  /** True if there was a value. */
  delete(key: string): Promise<boolean> {
    return this.#store.delete(key);
  }

  /** Deletes the entries of this Keyv namespace. */
  async clear(): Promise<void> {
    if (this.#sharers.size > 1) {
      // Without throwOnErrors, Keyv tells its caller nothing.
      const error = usageError(`Nothing was cleared. ${SHARED_ADVICE}`);
      warnOnce('SEALPACK_KEYV_SHARED', error.message);
      notify(this.#store.onError, error);
      throw error;
    }
    const namespace = this.#namespace;
    const { records } = this.#store;
    for await (const found of records.readings()) {
      let reading: Reading<Entry> = found;
      // A swap is lost to a write, but also to a key rotation or another clear, so the entry is looked at again.
      while (reading.value) {
        const next = this.#cleared(reading.value, namespace);
        if (next === reading.value || (await records.replace(reading, next))) break;
        reading = await records.readOrReport(reading.key);
      }
    }
  }

  /** What is left of an entry when a namespace is cleared. */
  #cleared(entry: Entry, namespace: Namespace): Entry | undefined {
    if (entry.isExact) return entry.namespace === namespace ? undefined : entry;
    // Something else that shares the store's namespace.
    if (typeof entry !== 'object' || !('data' in entry)) return entry;
    const clearedIn = [...new Set(entry.clearedIn).add(namespace)];
    const served = [namespace, ...(this.#parent ?? this).#served];
    if (served.includes(entry.namespace) && served.every((each) => clearedIn.includes(each)))
      return undefined;
    return entry.clearedIn?.includes(namespace) ? entry : { ...entry, clearedIn };
  }

  #namespaceOf(key: string): Namespace {
    if (this.#sharers.size < 2) return this.#namespace;
    const prefixes = [...this.#sharers].filter((namespace) => key.startsWith(`${namespace}:`));
    return prefixes.toSorted().at(-1) ?? this.#namespace;
  }
}
