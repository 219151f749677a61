import { usageError } from '../base/errors.js';
import { checkDuration, checkFunction, checkMethods, checkOptionNames } from '../base/option-checks.js';
import { peek } from '../graph/views/record-input.js';
import { sameTree } from '../record/trees.js';
import { checkSerializer } from '../serializer-options.js';
import type { Serializer } from '../serializer.js';
import type { Backend } from './backend.js';
import { checkNamespace } from './location.js';
import { type RotationOptions, type RotationProgress, countByKey, rotateAll } from './rotation.js';
import { type Reading, SealedRecords, type WriteOptions, hasExpiry } from './sealed-records.js';
import { RecordTable } from './record-table.js';

export type { WriteOptions };

/** Options of `new SealedStore`. */
export interface SealedStoreOptions {
  serializer: Serializer;
  backend: Backend;
  /** Keeps this store's records apart from others in the same backend, such as `sessions`. */
  namespace: string;
  /** Hears of errors that fail no call: a record that was skipped, a failed purge or move to the current key. */
  onError?: (error: unknown) => void;
}

/** From an entry's value to its next. Undefined means that there is none. */
export type Change<T> = (current: T | undefined) => T | undefined | Promise<T | undefined>;

type Condition<T> = (value: T) => boolean | Promise<boolean>;

function checkWriteOptions(options: WriteOptions, owner: string): void {
  checkOptionNames(options, ['ttl', 'expiresAt'], owner);
  const { ttl, expiresAt } = options;
  checkDuration(ttl, 'ttl');
  if (expiresAt !== undefined && (ttl !== undefined || !Number.isFinite(expiresAt?.getTime?.())))
    throw usageError('Give either ttl, or a valid Date as expiresAt.');
}

/** Sealed records under ids. The backend sees only a hash of each id, and a record opens only under its own. */
export class SealedStore<T = unknown> {
  readonly serializer: Serializer;
  /** @internal */
  readonly onError: ((error: unknown) => void) | undefined;
  /** @internal The same entries by hash, for what is built on a store. */
  readonly records: SealedRecords<T>;
  readonly #table: RecordTable;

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
    this.#table = new RecordTable(backend, namespace, onError);
    this.records = new SealedRecords(serializer, this.#table, onError);
  }

  /**
   * The value, or undefined if it is missing, expired or under an erased key. A damaged record, an unknown key
   * and an outage are errors. A record under an old key is moved to the current one.
   */
  async get(id: string): Promise<T | undefined> {
    return (await this.records.readAndRotate(this.records.keyOf(id))).value;
  }

  /** Writes the value, whatever was there. Without `ttl` or `expiresAt` it does not expire. */
  async set(id: string, value: T, options: WriteOptions = {}): Promise<void> {
    const key = this.records.keyOf(id);
    checkWriteOptions(options, 'set');
    if (value === undefined)
      throw usageError('undefined means "missing" in a store. Call delete, or store null.');
    await this.records.overwrite(key, value, options);
  }

  /** True if there was an entry. */
  async delete(id: string): Promise<boolean> {
    return this.records.delete(this.records.keyOf(id));
  }

  /**
   * Replaces the value with what `change` returns, and returns that; undefined deletes. If another write comes
   * between, `change` runs again on the newer value. Without `ttl` or `expiresAt` the entry keeps its expiry.
   */
  async update(id: string, change: Change<T>, options: WriteOptions = {}): Promise<T | undefined> {
    checkWriteOptions(options, 'update');
    if (typeof change !== 'function')
      throw usageError('update needs a function from the current value to the next.');
    return this.#update(this.records.keyOf(id), change, () => options);
  }

  /** @internal `update`, with a ttl that depends on the value. */
  async updateFor(
    id: string,
    change: Change<T>,
    ttlFor: (next: T | undefined) => number | undefined,
  ): Promise<T | undefined> {
    return this.#update(this.records.keyOf(id), change, (next) => ({ ttl: ttlFor(next) }));
  }

  /** Gives an entry a new expiry. False if it is missing or expired. */
  async touch(id: string, options: { ttl: number } | { expiresAt: Date }): Promise<boolean> {
    if (!hasExpiry(options ?? {})) checkDuration(NaN, 'ttl');
    return (await this.update(id, (current) => current, options)) !== undefined;
  }

  /** Every value, in no order. Records that do not open are skipped, and `onError` hears of them. */
  async *values(): AsyncGenerator<T, void> {
    for await (const { value } of this.records.readings()) yield value!;
  }

  /**
   * Deletes every entry of this namespace, or those that open and whose value passes `where`. An entry that is
   * written after `where` saw it stays.
   */
  async clear(where?: Condition<T>): Promise<void> {
    if (where) {
      for await (const reading of this.records.readings()) await this.#deleteIf(reading, where);
    } else {
      for await (const page of this.#table.scan())
        await Promise.all(page.map(({ key }) => this.#table.delete(key)));
    }
  }

  /** Moves every record to the current key, while others use the store. If it is stopped, run it again. */
  async rotate(options: RotationOptions = {}): Promise<RotationProgress> {
    checkOptionNames(options, ['onProgress', 'signal'], 'rotate');
    checkFunction(options.onProgress, 'onProgress');
    return rotateAll(this.serializer, this.#table, options, this.onError);
  }

  /** How many records each key id has. Entries that are no record count under `(unreadable)`. */
  keyUsage(): Promise<Record<string, number>> {
    return countByKey(this.#table);
  }

  /** Removes the backend's expired rows now, and returns how many. Writes also do it, once a minute. */
  purge(): Promise<number> {
    return this.#table.purge();
  }

  async #update(
    key: string,
    change: Change<T>,
    expiryFor: (next: T | undefined) => WriteOptions,
  ): Promise<T | undefined> {
    const written = await this.records.update(key, async (seen) => {
      const value = await change(seen.value);
      return { value, expiry: value === undefined ? {} : expiryFor(value) };
    });
    return written.value;
  }

  async #deleteIf(tested: Reading<T>, where: Condition<T>): Promise<void> {
    if (!(await where(tested.value!))) return;
    let seen = tested;
    while (!(await this.records.replace(seen, undefined))) {
      const current = await this.records.readOrReport(seen.key);
      if (current.value === undefined || !this.#wasOnlyRotated(seen, current)) return;
      seen = current;
    }
  }

  /** A move to another key changes a record's bytes, and neither its value nor its expiry. */
  #wasOnlyRotated(earlier: Reading<T>, later: Reading<T>): boolean {
    const [before, after] = [peek(earlier.record!), peek(later.record!)];
    if (before.keyId === after.keyId && before.suite === after.suite) return false;
    if (before.expiresAt !== after.expiresAt) return false;
    return sameTree(this.serializer.snapshot(earlier.value), this.serializer.snapshot(later.value));
  }
}

export function checkStore(store: unknown, owner: string): void {
  checkMethods(store, ['get', 'update', 'keyUsage'], `${owner} needs a SealedStore.`);
}
