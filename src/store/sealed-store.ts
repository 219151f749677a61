import { hasCode, isBadRecord, usageError } from '../base/errors.js';
import { checkDuration, checkFunction, checkMethods, checkOptionNames } from '../base/option-checks.js';
import { notify } from '../base/reporting.js';
import { sleep } from '../base/timers.js';
import { peek } from '../graph/views/record-forms.js';
import { LATEST_TIME } from '../record/envelope.js';
import { checkSerializer } from '../serializer-options.js';
import type { Serializer } from '../serializer.js';
import type { Backend, BackendEntry } from './backend.js';
import { checkNamespace, contextAt, hashId } from './location.js';
import {
  type RotationOptions,
  type RotationProgress,
  countByKey,
  rotateAll,
  rotateEntry,
} from './rotation.js';
import { Shelf } from './shelf.js';

/** Options of `new SealedStore`. */
export interface SealedStoreOptions {
  serializer: Serializer;
  backend: Backend;
  /** Keeps this store's records apart from others in the same backend, such as `sessions`. */
  namespace: string;
  /** Hears of errors that fail no call: a record that was skipped, a failed purge or move to the current key. */
  onError?: (error: unknown) => void;
}

/** Options of a write. */
export interface WriteOptions {
  /** Milliseconds until the entry expires. */
  ttl?: number;
}

/** From an entry's value to its next. Undefined means that there is none. */
export type Change<T> = (current: T | undefined) => T | undefined | Promise<T | undefined>;

function ttlOf(options: WriteOptions, owner: string): number | undefined {
  checkOptionNames(options, ['ttl'], owner);
  checkDuration(options.ttl, 'ttl');
  return options.ttl && Math.min(Math.ceil(options.ttl), LATEST_TIME);
}

/** Sealed records under ids. The backend sees only a hash of each id, and a record opens only under its own. */
export class SealedStore<T = unknown> {
  readonly serializer: Serializer;
  /** @internal */
  readonly onError: ((error: unknown) => void) | undefined;
  readonly #shelf: Shelf;

  constructor(options: SealedStoreOptions) {
    checkOptionNames(options, ['serializer', 'backend', 'namespace', 'onError'], 'SealedStore');
    const { serializer, backend, namespace, onError } = options;
    checkSerializer(serializer, 'SealedStore');
    checkMethods(
      backend,
      ['get', 'set', 'delete', 'swap', 'scan', 'purge'],
      'SealedStore needs a backend, such as sqliteBackend(db).',
    );
    checkNamespace(namespace);
    checkFunction(onError, 'onError');
    this.serializer = serializer;
    this.onError = onError;
    this.#shelf = new Shelf(backend, namespace, onError);
  }

  /**
   * The value, or undefined if it is missing or expired. A damaged record, an unknown key and an outage are
   * errors. A record under an old key is moved to the current one.
   */
  async get(id: string): Promise<T | undefined> {
    const key = hashId(this.#shelf.namespace, id);
    const record = await this.#shelf.get(key);
    if (!record) return undefined;
    const value = await this.#open({ key, record });
    if (value !== undefined) {
      await rotateEntry(this.serializer, this.#shelf, { key, record }).catch((error: unknown) =>
        notify(this.onError, error),
      );
    }
    return value;
  }

  /** Writes the value, whatever was there. Without `ttl` it does not expire. */
  async set(id: string, value: T, options: WriteOptions = {}): Promise<void> {
    const key = hashId(this.#shelf.namespace, id);
    const ttl = ttlOf(options, 'set');
    if (value === undefined)
      throw usageError('undefined means "missing" in a store. Call delete, or store null.');
    await this.#shelf.set(
      key,
      await this.serializer.serialize(value, { context: this.#context(key), ttl }),
      ttl,
    );
  }

  /** True if there was an entry. */
  async delete(id: string): Promise<boolean> {
    return this.#shelf.delete(hashId(this.#shelf.namespace, id));
  }

  /**
   * Replaces the value with what `change` returns, and returns that; undefined deletes. If another write comes
   * between, `change` runs again on the newer value. Without `ttl` the entry keeps its expiry.
   */
  async update(id: string, change: Change<T>, options: WriteOptions = {}): Promise<T | undefined> {
    const ttl = ttlOf(options, 'update');
    if (typeof change !== 'function')
      throw usageError('update needs a function from the current value to the next.');
    return this.updateFor(id, change, () => ttl);
  }

  /** @internal `update`, with a ttl that depends on the value. */
  async updateFor(
    id: string,
    change: Change<T>,
    ttlFor: (next: T | undefined) => number | undefined,
  ): Promise<T | undefined> {
    const key = hashId(this.#shelf.namespace, id);
    for (let conflicts = 0; ; conflicts++) {
      const record = await this.#shelf.get(key);
      const current = record && (await this.#open({ key, record }));
      const next = await change(current);
      if (next === undefined && !record) return undefined;

      const ttl = ttlOf({ ttl: ttlFor(next) }, 'update');
      const keepsExpiry = ttl === undefined && current !== undefined;
      const expiry = keepsExpiry ? peek(record!).expiresAt : undefined;
      const sealing = {
        context: this.#context(key),
        ttl,
        expiresAt: expiry === undefined ? undefined : new Date(expiry),
      };
      const sealed = next === undefined ? undefined : await this.serializer.serialize(next, sealing);
      if (await this.#shelf.swap(key, record, sealed, keepsExpiry ? 'keep' : ttl)) return next;
      // Each conflict means that another writer got through, so the whole always makes progress.
      await sleep(Math.random() * Math.min(2 ** conflicts, 250));
    }
  }

  /** Gives an entry a new expiry. False if it is missing or expired. */
  async touch(id: string, options: Required<WriteOptions>): Promise<boolean> {
    checkDuration(options?.ttl ?? NaN, 'ttl');
    return (await this.update(id, (current) => current, options)) !== undefined;
  }

  /** Every value, in no order. Records that do not open are skipped, and `onError` hears of them. */
  async *values(): AsyncGenerator<T, void> {
    for await (const { value } of this.#readable()) yield value;
  }

  /** Deletes every entry of this namespace, or those that open and whose value passes `where`. */
  async clear(where?: (value: T) => boolean): Promise<void> {
    if (where) {
      for await (const { key, value } of this.#readable()) if (where(value)) await this.#shelf.delete(key);
    } else {
      for await (const page of this.#shelf.scan())
        await Promise.all(page.map(({ key }) => this.#shelf.delete(key)));
    }
  }

  /** Moves every record to the current key, while others use the store. If it is stopped, run it again. */
  async rotate(options: RotationOptions = {}): Promise<RotationProgress> {
    checkOptionNames(options, ['onProgress', 'signal'], 'rotate');
    checkFunction(options.onProgress, 'onProgress');
    return rotateAll(this.serializer, this.#shelf, options, this.onError);
  }

  /** How many records each key id has. Entries that are no record count under `(unreadable)`. */
  keyUsage(): Promise<Record<string, number>> {
    return countByKey(this.#shelf);
  }

  /** Removes the backend's expired rows now, and returns how many. Writes also do it, once a minute. */
  purge(): Promise<number> {
    return this.#shelf.purge();
  }

  #context(key: string): string {
    return contextAt(this.#shelf.namespace, key);
  }

  async #open({ key, record }: BackendEntry): Promise<T | undefined> {
    try {
      return await this.serializer.deserialize<T>(record, { context: this.#context(key) });
    } catch (error) {
      if (hasCode(error, 'ERR_EXPIRED')) return undefined;
      throw error;
    }
  }

  async *#readable(): AsyncGenerator<{ key: string; value: T }> {
    for await (const page of this.#shelf.scan()) {
      for (const entry of page) {
        const value = await this.#open(entry).catch((error: unknown) => {
          if (!isBadRecord(error)) throw error;
          notify(this.onError, error);
          return undefined;
        });
        if (value !== undefined) yield { key: entry.key, value };
      }
    }
  }
}

export function checkStore(store: unknown, owner: string): void {
  checkMethods(store, ['get', 'update', 'keyUsage'], `${owner} needs a SealedStore.`);
}
