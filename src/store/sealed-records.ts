// Opens and seals the records of one namespace, by the hash of their id. What was read is written back through
// `update`, the one compare-and-swap loop.
import { hasCode, isBadRecord } from '../base/errors.js';
import { notify } from '../base/reporting.js';
import type { MaybePromise } from '../base/sync-or-async.js';
import { sleep } from '../base/timers.js';
import { peek } from '../graph/views/record-input.js';
import { LATEST_TIME } from '../record/envelope.js';
import type { Serializer } from '../serializer.js';
import type { BackendEntry, SwapOptions } from './backend.js';
import { contextAt, hashId } from './location.js';
import { rotateEntry } from './rotation.js';
import type { RecordTable } from './record-table.js';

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

/** What `update` writes. An undefined `value` deletes. With no `expiry`, the entry keeps the one it has. */
export interface Replacement<T> {
  value: T | undefined;
  expiry?: WriteOptions;
  /** No rollback may undo the write, so it is refused inside a transaction of the application's. */
  isFinal?: boolean;
}

/** Where `update` gets its readings. */
export interface ReadingSource<T> {
  /** A reading that the caller has already. The first try then needs no round trip for it. */
  seen?: Reading<T> | undefined;
  /** Default: `read`. */
  read?: (key: string) => Promise<Reading<T>>;
}

type Listener = ((error: unknown) => void) | undefined;

export function hasExpiry({ ttl, expiresAt }: WriteOptions): boolean {
  return ttl !== undefined || expiresAt !== undefined;
}

/** Waits after a lost swap. Each means that another writer got through, so the whole makes progress. */
function backOff(conflicts: number): Promise<void> {
  return sleep(Math.random() * Math.min(2 ** conflicts, 250));
}

export class SealedRecords<T> {
  #serializer: Serializer | (() => Serializer);
  readonly #table: RecordTable;
  readonly #onError: Listener;

  constructor(serializer: Serializer | (() => Serializer), table: RecordTable, onError: Listener) {
    this.#serializer = serializer;
    this.#table = table;
    this.#onError = onError;
  }

  get serializer(): Serializer {
    if (typeof this.#serializer === 'function') this.#serializer = this.#serializer();
    return this.#serializer;
  }

  /** Where an id is stored. Other kinds of name get places that no id can have. */
  keyOf(id: string, kind?: string): string {
    return hashId(this.#table.namespace, id, kind);
  }

  /** What is there now. A damaged record, an unknown key and an outage are errors. */
  async read(key: string): Promise<Reading<T>> {
    const record = await this.#table.get(key);
    return { key, record, value: record && (await this.#open({ key, record })) };
  }

  /** `read`, which then re-encrypts a record under an old key. An `update` from that reading will retry once. */
  async readAndRotate(key: string): Promise<Reading<T>> {
    const reading = await this.read(key);
    if (reading.value === undefined) return reading;
    try {
      await rotateEntry(this.serializer, this.#table, { key, record: reading.record! }, 'read');
    } catch (error) {
      notify(this.#onError, error);
    }
    return reading;
  }

  /** `read`, but a record that does not open goes to `report`, and can then be replaced. */
  async readOrReport(key: string, report: Listener = this.#onError): Promise<Reading<T>> {
    const record = await this.#table.get(key);
    return { key, record, value: record && (await this.#openOrReport({ key, record }, report)) };
  }

  /** Every entry that has a value. Records that do not open go to `onError`. */
  async *readings(): AsyncGenerator<Reading<T>> {
    for await (const page of this.#table.scan()) {
      for (const entry of page) {
        const value = await this.#openOrReport(entry, this.#onError);
        if (value !== undefined) yield { ...entry, value };
      }
    }
  }

  /**
   * Reads, lets `decide` choose a replacement, and writes it by compare-and-swap. If another write came between, it
   * starts again. `decide` returns undefined to write nothing. The result is the entry as this call left it.
   */
  async update(
    key: string,
    decide: (seen: Reading<T>) => MaybePromise<Replacement<T> | undefined>,
    { seen, read }: ReadingSource<T> = {},
  ): Promise<Reading<T>> {
    for (let conflicts = 0; ; conflicts++) {
      seen ??= await (read ? read(key) : this.read(key));
      const next = await decide(seen);
      if (!next) return seen;
      const written = await this.#replace(seen, next.value, next.expiry, next.isFinal);
      if (written) return written;
      seen = undefined;
      await backOff(conflicts);
    }
  }

  /**
   * Compare and swap: the new reading, or undefined if the entry is no longer `seen`. An undefined `next` deletes.
   * With no expiry in `options`, a value that is replaced passes on its own.
   */
  async #replace(
    seen: Reading<T>,
    next: T | undefined,
    options: WriteOptions = {},
    isFinal = false,
  ): Promise<Reading<T> | undefined> {
    const { key } = seen;
    if (next === undefined) {
      const isDone = !seen.record || (await this.#table.swap(key, seen.record, undefined));
      return isDone ? { key, record: undefined, value: undefined } : undefined;
    }
    const keepsExpiry = !hasExpiry(options) && seen.value !== undefined;
    const record = await this.#seal(key, next, keepsExpiry ? expiryIn(seen.record!) : options);
    const ttl = keepsExpiry ? 'keep' : this.#ttlOf(options);
    const swapOptions: [SwapOptions?] = isFinal ? [{ isFinal }] : [];
    const isDone = await this.#table.swap(key, seen.record, record, ttl, ...swapOptions);
    return isDone ? { key, record, value: next } : undefined;
  }

  /** Writes the value, whatever was there. */
  async overwrite(key: string, value: T, options: WriteOptions): Promise<Reading<T>> {
    const record = await this.#seal(key, value, options);
    await this.#table.set(key, record, this.#ttlOf(options));
    return { key, record, value };
  }

  /** Deletes whatever is there. True if there was an entry. */
  delete(key: string): Promise<boolean> {
    return this.#table.delete(key);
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
    return contextAt(this.#table.namespace, key);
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
