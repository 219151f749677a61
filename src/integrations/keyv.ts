import { usageError } from '../base/errors.js';
import { checkDuration } from '../base/option-checks.js';
import { notify, warnOnce } from '../base/reporting.js';
import { type Reading, type Replacement, type WriteOptions } from '../store/sealed-records.js';
import { STORE_OF, type SealedStore, checkStore } from '../store/sealed-store.js';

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

  /** @internal */
  [STORE_OF](): SealedStore {
    return this.#store as SealedStore;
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
      const namespace = this.#namespaceOf(key);
      let entry = await this.#store.get(key);
      if (!hasPrefix(key, namespace) && (!entry || isForeign(entry, key, namespace)))
        entry = (await this.#store.records.readAndRotate(this.#sparePlace(key))).value;
      return entry?.clearedIn?.includes(namespace) ? undefined : entry?.data;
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
    if (ttl && ttl < 0) return void (await this.delete(key));
    const entry: Entry = { namespace: this.#namespaceOf(key), data, isExact: true };
    const options = { ttl: ttl && ttl !== Infinity ? ttl : undefined };
    if (hasPrefix(key, entry.namespace)) return this.#store.set(key, entry, options);
    checkDuration(options.ttl, 'ttl');
    const { records } = this.#store;
    if (await this.#replaceUnlessForeign(key, entry, options)) await records.delete(this.#sparePlace(key));
    else await records.overwrite(this.#sparePlace(key), entry, options);
  }

  /** True if there was a value. */
  async delete(key: string): Promise<boolean> {
    if (hasPrefix(key, this.#namespaceOf(key))) return this.#store.delete(key);
    const hadSpare = await this.#store.records.delete(this.#sparePlace(key));
    return (await this.#replaceUnlessForeign(key, undefined))?.record !== undefined || hadSpare;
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
    const clearEntry = ({ value }: Reading<Entry>): Replacement<Entry> | undefined => {
      const next = value && this.#cleared(value, namespace);
      return next === value ? undefined : { value: next };
    };
    for await (const seen of records.readings())
      await records.update(seen.key, clearEntry, { seen, read: (key) => records.readOrReport(key) });
  }

  /**
   * A key without its namespace as a prefix may be wanted by several. The first to write has the key's own place,
   * where the first release looks for it. Each of the others has this one.
   */
  #sparePlace(key: string): string {
    return this.#store.records.keyOf(JSON.stringify([this.#namespaceOf(key), key]), 'keyv');
  }

  /** Returns what it replaced, or undefined if another namespace has the key's own place. */
  async #replaceUnlessForeign(
    key: string,
    next: Entry | undefined,
    options: WriteOptions = {},
  ): Promise<Reading<Entry> | undefined> {
    const { records } = this.#store;
    let replaced: Reading<Entry> | undefined;
    const read = async (place: string): Promise<Reading<Entry>> => {
      const seen = await records.readOrReport(place);
      replaced = seen.value && isForeign(seen.value, key, this.#namespaceOf(key)) ? undefined : seen;
      // Without its value, the old entry does not pass on its expiry.
      return { ...seen, value: undefined };
    };
    await records.update(records.keyOf(key), () => replaced && { value: next, expiry: options }, { read });
    return replaced;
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
    const prefixes = [...this.#sharers].filter((namespace) => hasPrefix(key, namespace));
    return prefixes.toSorted().at(-1) ?? this.#namespace;
  }
}

function hasPrefix(key: string, namespace: Namespace): boolean {
  return namespace !== undefined && key.startsWith(`${namespace}:`);
}

/** True for another namespace's entry, unless the key names that namespace. */
function isForeign(entry: Entry, key: string, namespace: Namespace): boolean {
  return entry.isExact === true && entry.namespace !== namespace && !hasPrefix(key, entry.namespace);
}
