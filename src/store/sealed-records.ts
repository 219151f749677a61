// Opens and seals the records of one namespace, by the hash of their id. Stores, sessions and tenants write through
// `replace`, which names the reading that it follows from.
import { hasCode, isBadRecord } from '../base/errors.js';
import { notify } from '../base/reporting.js';
import { sleep } from '../base/timers.js';
import { peek } from '../graph/views/record-input.js';
import { LATEST_TIME } from '../record/envelope.js';
import type { Serializer } from '../serializer.js';
import type { BackendEntry } from './backend.js';
import { contextAt, hashId } from './location.js';
import { rotateEntry } from './rotation.js';
import type { Shelf } from './shelf.js';

/** Options of a write. */
export interface WriteOptions {
  /** Milliseconds until the entry expires. */
  ttl?: number;
  /** The same as `ttl`, as a point in time. One that has passed leaves no entry to read. */
  expiresAt?: Date;
}

/** What one place in the store held when it was read. */
export interface Reading<T> {
  readonly key: string;
  readonly record: Uint8Array | undefined;
  /** Undefined with a record, if that has expired or its key was erased. */
  readonly value: T | undefined;
}

type Listener = ((error: unknown) => void) | undefined;

export function hasExpiry({ ttl, expiresAt }: WriteOptions): boolean {
  return ttl !== undefined || expiresAt !== undefined;
}

/** Waits after a lost swap. Each means that another writer got through, so the whole makes progress. */
export function backOff(conflicts: number): Promise<void> {
  return sleep(Math.random() * Math.min(2 ** conflicts, 250));
}

export class SealedShelf<T> {
  readonly serializer: Serializer;
  readonly #shelf: Shelf;
  readonly #onError: Listener;

  constructor(serializer: Serializer, shelf: Shelf, onError: Listener) {
    this.serializer = serializer;
    this.#shelf = shelf;
    this.#onError = onError;
  }

  /** Where an id is stored. Other kinds of name get places that no id can have. */
  keyOf(id: string, kind?: string): string {
    return hashId(this.#shelf.namespace, id, kind);
  }

  /** What is there now. A damaged record, an unknown key and an outage are errors. */
  async read(key: string): Promise<Reading<T>> {
    const record = await this.#shelf.get(key);
    return { key, record, value: record && (await this.#open({ key, record })) };
  }

  /** `read`, which then moves a record under an old key. A `replace` of that reading will fail once. */
  async readAndRotate(key: string): Promise<Reading<T>> {
    const reading = await this.read(key);
    if (reading.value === undefined) return reading;
    try {
      await rotateEntry(this.serializer, this.#shelf, { key, record: reading.record! }, 'read');
    } catch (error) {
      notify(this.#onError, error);
    }
    return reading;
  }

  /** `read`, but a record that does not open goes to `report`, and can then be replaced. */
  async readOrReport(key: string, report: Listener = this.#onError): Promise<Reading<T>> {
    const record = await this.#shelf.get(key);
    return { key, record, value: record && (await this.#openOrReport({ key, record }, report)) };
  }

  /** Every entry that has a value. Records that do not open go to `onError`. */
  async *readings(): AsyncGenerator<Reading<T>> {
    for await (const page of this.#shelf.scan()) {
      for (const entry of page) {
        const value = await this.#openOrReport(entry, this.#onError);
        if (value !== undefined) yield { ...entry, value };
      }
    }
  }

  /**
   * Compare and swap: the new reading, or undefined if the entry is no longer `seen`. An undefined `next` deletes.
   * With no expiry in `options`, a value that is replaced passes on its own.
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
    const ttl = keepsExpiry ? 'keep' : this.#ttlOf(options);
    const isDone = await this.#shelf.swap(key, seen.record, record, ttl);
    return isDone ? { key, record, value: next } : undefined;
  }

  /** `replace`, with no expiry, for a change that no rollback may undo. False if the entry is no longer `seen`. */
  async replaceForGood({ key, record }: Reading<T>, next: T): Promise<boolean> {
    return this.#shelf.swap(key, record, await this.#seal(key, next, {}), undefined, { isFinal: true });
  }

  /** Writes the value, whatever was there. */
  async overwrite(key: string, value: T, options: WriteOptions): Promise<Reading<T>> {
    const record = await this.#seal(key, value, options);
    await this.#shelf.set(key, record, this.#ttlOf(options));
    return { key, record, value };
  }

  /** Deletes whatever is there. True if there was an entry. */
  delete(key: string): Promise<boolean> {
    return this.#shelf.delete(key);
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

  async #openOrReport(entry: BackendEntry, report: Listener): Promise<T | undefined> {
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
