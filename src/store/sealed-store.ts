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
  /** Is called with errors that fail no call: a record that was skipped, a failed purge or re-encryption. */
  onError?: (error: unknown) => void;
}

/** Options of `update`. */
export interface UpdateOptions extends WriteOptions {
  /** Applies `ttl` or `expiresAt` only if the call creates the entry, as a rate limit's counter needs. */
  keepExpiry?: boolean;
}

/** The method by which whatever is built on a store gives that store to `sealpack/config`. */
export const STORE_OF: unique symbol = Symbol.for('sealpack.store');

/** From an entry's value to its next. Undefined means that there is none. */
export type Change<T> = (current: T | undefined) => T | undefined | Promise<T | undefined>;

type Condition<T> = (value: T) => boolean | Promise<boolean>;

function checkWriteOptions(options: WriteOptions, owner: string, others: string[] = []): void {
  checkOptionNames(options, ['ttl', 'expiresAt', ...others], owner);
  const { ttl, expiresAt } = options;
  checkDuration(ttl, 'ttl');
  if (expiresAt !== undefined && (ttl !== undefined || !Number.isFinite(expiresAt?.getTime?.())))
    throw usageError('Give either ttl, or a valid Date as expiresAt.');
}

/** Encrypted values under ids. The backend sees only a hash of each id, and a record opens only under its own. */
export class SealedStore<T = unknown> {
  /** @internal */
  readonly onError: ((error: unknown) => void) | undefined;
  /** @internal The same entries by hash, for what is built on a store. */
  readonly records: SealedRecords<T>;
  /** @internal */
  readonly table: RecordTable;

  constructor(options: SealedStoreOptions);
  /** @internal For the short constructors. `make` is called at first use, and again if it throws: a build has no keys. */
  constructor(options: Omit<SealedStoreOptions, 'serializer'>, make: () => Serializer);
  constructor(
    options: Partial<SealedStoreOptions> & Omit<SealedStoreOptions, 'serializer'>,
    make?: () => Serializer,
  ) {
    checkOptionNames(options, ['serializer', 'backend', 'namespace', 'onError'], 'SealedStore');
    const { serializer, backend, namespace, onError } = options;
    if (serializer || !make) checkSerializer(serializer, 'SealedStore');
    checkMethods(
      backend,
      ['get', 'set', 'delete', 'swap', 'scan', 'purge'],
      'SealedStore needs a backend, such as sqliteBackend(db).',
    );
    checkNamespace(namespace);
    checkFunction(onError, 'onError');
    this.onError = onError;
    this.table = new RecordTable(backend, namespace, onError);
    this.records = new SealedRecords(serializer ?? make!, this.table, onError);
  }

  get serializer(): Serializer {
    return this.records.serializer;
  }

  /** @internal */
  [STORE_OF](): SealedStore<T> {
    return this;
  }

  /**
   * The value, or undefined if it is missing, expired or under an erased key. A damaged record, an unknown key
   * and an outage are errors. A record under an old key is re-encrypted with the current one.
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
  async update(id: string, change: Change<T>, options: UpdateOptions = {}): Promise<T | undefined> {
    checkWriteOptions(options, 'update', ['keepExpiry']);
    const { keepExpiry = false } = options;
    if (typeof keepExpiry !== 'boolean') throw usageError('keepExpiry must be true or false.');
    if (typeof change !== 'function')
      throw usageError('update needs a function from the current value to the next.');
    const written = await this.records.update(this.records.keyOf(id), async ({ value }) => ({
      value: await change(value),
      expiry: keepExpiry && value !== undefined ? {} : options,
    }));
    return written.value;
  }

  /** Gives an entry a new expiry. False if it is missing or expired. */
  async touch(id: string, options: { ttl: number } | { expiresAt: Date }): Promise<boolean> {
    if (!hasExpiry(options ?? {})) checkDuration(NaN, 'ttl');
    checkWriteOptions(options, 'touch');
    return (await this.update(id, (current) => current, options)) !== undefined;
  }

  /** Every value, in no order. Records that do not open are skipped, and `onError` is called for each. */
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
      for await (const page of this.table.scan())
        await Promise.all(page.map(({ key }) => this.table.delete(key)));
    }
  }

  /** Re-encrypts every record with the current key, while others use the store. If it is stopped, run it again. */
  async rotate(options: RotationOptions = {}): Promise<RotationProgress> {
    checkOptionNames(options, ['onProgress', 'signal'], 'rotate');
    checkFunction(options.onProgress, 'onProgress');
    return rotateAll(this.serializer, this.table, options, this.onError);
  }

  /** How many records each key id has. Entries that are no record count under `(unreadable)`. */
  keyUsage(): Promise<Record<string, number>> {
    return countByKey(this.table);
  }

  /** Removes the backend's expired rows now, and returns how many. Writes also do it, once a minute. */
  purge(): Promise<number> {
    return this.table.purge();
  }

  async #deleteIf(tested: Reading<T>, where: Condition<T>): Promise<void> {
    if (!(await where(tested.value!))) return;
    const isAsTested = (seen: Reading<T>): boolean =>
      seen === tested || (seen.value !== undefined && this.#wasOnlyRotated(tested, seen));
    await this.records.update(tested.key, (seen) => (isAsTested(seen) ? { value: undefined } : undefined), {
      seen: tested,
      read: (key) => this.records.readOrReport(key),
    });
  }

  /** Re-encryption changes a record's bytes, and neither its value nor its expiry. */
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
