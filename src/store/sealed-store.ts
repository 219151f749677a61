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
  /** The same as `ttl`, as a point in time. One that has passed leaves no entry to read. */
  expiresAt?: Date;
}

/** From an entry's value to its next. Undefined means that there is none. */
export type Change<T> = (current: T | undefined) => T | undefined | Promise<T | undefined>;

/** @internal What one place in the store held when it was read. A write names it as what it replaces. */
export interface Reading<T> {
  readonly key: string;
  readonly record: Uint8Array | undefined;
  /** Undefined with a record, if that has expired or its key was erased. */
  readonly value: T | undefined;
}

function checkWriteOptions(options: WriteOptions, owner: string): void {
  checkOptionNames(options, ['ttl', 'expiresAt'], owner);
  const { ttl, expiresAt } = options;
  checkDuration(ttl, 'ttl');
  if (expiresAt !== undefined && (ttl !== undefined || !Number.isFinite(expiresAt?.getTime?.())))
    throw usageError('Give either ttl, or a valid Date as expiresAt.');
}

function hasExpiry({ ttl, expiresAt }: WriteOptions): boolean {
  return ttl !== undefined || expiresAt !== undefined;
}

/** @internal Waits after a lost swap. Each means that another writer got through, so the whole makes progress. */
export function backOff(conflicts: number): Promise<void> {
  return sleep(Math.random() * Math.min(2 ** conflicts, 250));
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
   * The value, or undefined if it is missing, expired or under an erased key. A damaged record, an unknown key
   * and an outage are errors. A record under an old key is moved to the current one.
   */
  async get(id: string): Promise<T | undefined> {
    return (await this.readAndRotate(this.keyOf(id))).value;
  }

  /** Writes the value, whatever was there. Without `ttl` or `expiresAt` it does not expire. */
  async set(id: string, value: T, options: WriteOptions = {}): Promise<void> {
    const key = this.keyOf(id);
    checkWriteOptions(options, 'set');
    if (value === undefined)
      throw usageError('undefined means "missing" in a store. Call delete, or store null.');
    await this.overwrite(key, value, options);
  }

  /** True if there was an entry. */
  async delete(id: string): Promise<boolean> {
    return this.deleteAt(this.keyOf(id));
  }

  /**
   * Replaces the value with what `change` returns, and returns that; undefined deletes. If another write comes
   * between, `change` runs again on the newer value. Without `ttl` or `expiresAt` the entry keeps its expiry.
   */
  async update(id: string, change: Change<T>, options: WriteOptions = {}): Promise<T | undefined> {
    checkWriteOptions(options, 'update');
    if (typeof change !== 'function')
      throw usageError('update needs a function from the current value to the next.');
    return this.#update(this.keyOf(id), change, () => options);
  }

  /** @internal `update`, with a ttl that depends on the value. */
  async updateFor(
    id: string,
    change: Change<T>,
    ttlFor: (next: T | undefined) => number | undefined,
  ): Promise<T | undefined> {
    return this.#update(this.keyOf(id), change, (next) => ({ ttl: ttlFor(next) }));
  }

  /** Gives an entry a new expiry. False if it is missing or expired. */
  async touch(id: string, options: { ttl: number } | { expiresAt: Date }): Promise<boolean> {
    if (!hasExpiry(options ?? {})) checkDuration(NaN, 'ttl');
    return (await this.update(id, (current) => current, options)) !== undefined;
  }

  /** Every value, in no order. Records that do not open are skipped, and `onError` hears of them. */
  async *values(): AsyncGenerator<T, void> {
    for await (const { value } of this.readings()) yield value!;
  }

  /**
   * Deletes every entry of this namespace, or those that open and whose value passes `where`. An entry that is
   * written after `where` saw it stays.
   */
  async clear(where?: (value: T) => boolean): Promise<void> {
    if (where) {
      for await (const reading of this.readings()) await this.#deleteIf(reading, where);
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

  /** @internal Where an id is stored. Other kinds of name get places that no id can have. */
  keyOf(id: string, kind?: string): string {
    return hashId(this.#shelf.namespace, id, kind);
  }

  /** @internal What is there now. It throws what `get` throws. */
  async read(key: string): Promise<Reading<T>> {
    const record = await this.#shelf.get(key);
    return { key, record, value: record && (await this.#open({ key, record })) };
  }

  /** @internal `read`, which then moves a record under an old key. A `replace` of that reading will fail once. */
  async readAndRotate(key: string): Promise<Reading<T>> {
    const reading = await this.read(key);
    if (reading.value === undefined) return reading;
    try {
      await rotateEntry(this.serializer, this.#shelf, { key, record: reading.record! });
    } catch (error) {
      notify(this.onError, error);
    }
    return reading;
  }

  /** @internal `read`, but a record that does not open goes to `report`, and can then be replaced. */
  async readOrReport(key: string, report: (error: unknown) => void): Promise<Reading<T>> {
    const record = await this.#shelf.get(key);
    return { key, record, value: record && (await this.#openOrReport({ key, record }, report)) };
  }

  /** @internal Every entry that has a value. Records that do not open go to `onError`. */
  async *readings(): AsyncGenerator<Reading<T>> {
    for await (const page of this.#shelf.scan()) {
      for (const entry of page) {
        const value = await this.#openOrReport(entry, this.onError);
        if (value !== undefined) yield { ...entry, value };
      }
    }
  }

  /**
   * @internal Compare and swap: the new reading, or undefined if the entry is no longer `seen`. An undefined
   * `next` deletes. With no expiry in `options`, a value that is replaced passes on its own.
   */
  async replace(
    seen: Reading<T>,
    next: T | undefined,
    options: WriteOptions = {},
  ): Promise<Reading<T> | undefined> {
    const { key } = seen;
    if (next === undefined) {
      const isDone = !seen.record || (await this.#shelf.swap(key, seen.record, undefined));
      return isDone ? { key, record: undefined, value: undefined } : undefined;
    }
    const keepsExpiry = !hasExpiry(options) && seen.value !== undefined;
    const record = await this.#seal(key, next, keepsExpiry ? expiryIn(seen.record!) : options);
    const isDone = await this.#shelf.swap(
      key,
      seen.record,
      record,
      keepsExpiry ? 'keep' : this.#ttlOf(options),
    );
    return isDone ? { key, record, value: next } : undefined;
  }

  /** @internal `set`, by key. */
  async overwrite(key: string, value: T, options: WriteOptions): Promise<Reading<T>> {
    const record = await this.#seal(key, value, options);
    await this.#shelf.set(key, record, this.#ttlOf(options));
    return { key, record, value };
  }

  /** @internal `delete`, by key. */
  deleteAt(key: string): Promise<boolean> {
    return this.#shelf.delete(key);
  }

  async #update(
    key: string,
    change: Change<T>,
    expiryFor: (next: T | undefined) => WriteOptions,
  ): Promise<T | undefined> {
    for (let conflicts = 0; ; conflicts++) {
      const seen = await this.read(key);
      const next = await change(seen.value);
      if (await this.replace(seen, next, next === undefined ? {} : expiryFor(next))) return next;
      await backOff(conflicts);
    }
  }

  async #deleteIf(tested: Reading<T>, where: (value: T) => boolean): Promise<void> {
    if (!where(tested.value!) || (await this.replace(tested, undefined))) return;
    const current = await this.readOrReport(tested.key, (error) => notify(this.onError, error));
    if (current.value === undefined) return;
    // A move to another key changes the bytes and not the value, so that record is tested again.
    const [before, after] = [peek(tested.record!), peek(current.record!)];
    if (before.keyId !== after.keyId || before.suite !== after.suite) await this.#deleteIf(current, where);
  }

  #seal(key: string, value: T, { ttl, expiresAt }: WriteOptions): Promise<Uint8Array> {
    return this.serializer.serialize(value, { context: this.#context(key), ttl, expiresAt });
  }

  /** Backends take whole milliseconds from now, and at least one. */
  #ttlOf({ ttl, expiresAt }: WriteOptions): number | undefined {
    const left = expiresAt ? expiresAt.getTime() - this.serializer.now() : ttl;
    return left === undefined ? undefined : Math.min(Math.max(Math.ceil(left), 1), LATEST_TIME);
  }

  #context(key: string): string {
    return contextAt(this.#shelf.namespace, key);
  }

  async #open({ key, record }: BackendEntry): Promise<T | undefined> {
    try {
      return await this.serializer.deserialize<T>(record, { context: this.#context(key) });
    } catch (error) {
      if (hasCode(error, 'ERR_EXPIRED') || hasCode(error, 'ERR_KEY_ERASED')) return undefined;
      throw error;
    }
  }

  async #openOrReport(
    entry: BackendEntry,
    report: ((error: unknown) => void) | undefined,
  ): Promise<T | undefined> {
    try {
      return await this.#open(entry);
    } catch (error) {
      if (!isBadRecord(error)) throw error;
      notify(report, error);
      return undefined;
    }
  }
}

function expiryIn(record: Uint8Array): WriteOptions {
  const { expiresAt } = peek(record);
  return expiresAt === undefined ? {} : { expiresAt: new Date(expiresAt) };
}

export function checkStore(store: unknown, owner: string): void {
  checkMethods(store, ['get', 'update', 'keyUsage'], `${owner} needs a SealedStore.`);
}
