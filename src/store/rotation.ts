import { SealpackError, hasCode, isBadRecord, quote, storageError } from '../base/errors.js';
import { notify } from '../base/reporting.js';
import { abandon } from '../base/sync-or-async.js';
import { peek } from '../graph/views/record-input.js';
import { isNumberedAfter } from '../keys/id-order.js';
import type { Serializer } from '../serializer.js';
import type { Backend, BackendEntry, BackendSwap } from './backend.js';
import { contextAt } from './location.js';
import { RecordTable, namespacesOf } from './record-table.js';

/** How far a rotation has come. */
export interface RotationProgress {
  /** Includes records that are left alone: those under the current key, a staged key or an erased one. */
  scanned: number;
  rotated: number;
  /** Records that could not be opened. They are left in place, and `onError` is called with each. */
  failed: number;
}

/** Options of `SealedStore.rotate`. */
export interface RotationOptions {
  /** Called after each page of records. */
  onProgress?: (progress: RotationProgress) => void;
  /** Stops the run between pages. The promise then rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** In `keyUsage`, the entries that are no record. No key can have this id. */
export const UNREADABLE = '(unreadable)';

/** Records by key id, or by a label in parentheses, such as `(unreadable)`. */
export type Usage = Record<string, number>;

// A few at a time: the application may be using the same connection pool.
const CONCURRENCY = 50;
const MAX_BATCH_BYTES = 4_000_000;

/** The record under the current key, or undefined if it is to stay as it is. */
async function resealed(
  serializer: Serializer,
  table: RecordTable,
  { key, record }: BackendEntry,
): Promise<Uint8Array | undefined> {
  try {
    if (!(await serializer.needsRotation(record))) return undefined;
    const next = await serializer.rotate(record, { context: contextAt(table.namespace, key) });
    // A machine that is ahead of this one wrote it. Moving it back would undo a rotation that has been counted.
    // Asked last, because a provider may learn of the key only when it is looked up.
    return serializer.isStaged(keyIdOf(record)) ? undefined : next;
  } catch (error) {
    if (hasCode(error, 'ERR_KEY_ERASED')) return undefined;
    throw error;
  }
}

/** Moves one entry to the current key. The swap fails if it was written or deleted meanwhile, and that wins. */
export async function rotateEntry(
  serializer: Serializer,
  table: RecordTable,
  { key, record }: BackendEntry,
  occasion: 'read' | 'rotation',
): Promise<boolean> {
  // The write that won may have come from a machine that is still on the old key.
  for (let seen: Uint8Array | undefined = record; seen; seen = await table.get(key)) {
    const next = await resealed(serializer, table, { key, record: seen });
    if (!next) break;
    // A key can also be staged by standing second, and then only its id tells that it is the newer one. A
    // rotation was asked for, and may be a rollback.
    if (occasion === 'read' && isNumberedAfter(keyIdOf(seen), keyIdOf(next))) break;
    if (await table.swap(key, seen, next, 'keep')) return true;
  }
  return false;
}

/** One run of `rotateAll`. */
class Rotation {
  readonly progress: RotationProgress = { scanned: 0, rotated: 0, failed: 0 };

  constructor(
    readonly serializer: Serializer,
    readonly table: RecordTable,
    readonly onError: ((error: unknown) => void) | undefined,
  ) {}

  async moveEach(entries: BackendEntry[]): Promise<void> {
    await this.#forEach(entries, async (entry) => {
      if (await rotateEntry(this.serializer, this.table, entry, 'rotation')) this.progress.rotated++;
    });
  }

  async swapsFor(entries: BackendEntry[]): Promise<BackendSwap[]> {
    const swaps: BackendSwap[] = [];
    await this.#forEach(entries, async (entry) => {
      const next = await resealed(this.serializer, this.table, entry);
      if (next) swaps.push({ key: entry.key, expected: entry.record, next });
    });
    return swaps;
  }

  async swapAll(swaps: BackendSwap[]): Promise<void> {
    for (const batch of batchesOf(swaps)) {
      const swapped = new Set(batch.length > 1 ? await this.table.swapMany(batch) : []);
      this.progress.rotated += swapped.size;
      const left = batch.filter(({ key }) => !swapped.has(key));
      await this.moveEach(left.map(({ key, expected }) => ({ key, record: expected })));
    }
  }

  /** Goes on past a bad record, and stops at an outage. */
  async #forEach(entries: BackendEntry[], step: (entry: BackendEntry) => Promise<void>): Promise<void> {
    for (let start = 0; start < entries.length; start += CONCURRENCY) {
      const some = entries.slice(start, start + CONCURRENCY);
      await Promise.all(some.map((entry) => step(entry).catch((error: unknown) => this.#skip(entry, error))));
    }
  }

  #skip({ key }: BackendEntry, error: unknown): void {
    if (!isBadRecord(error)) throw error;
    this.progress.failed++;
    notify(
      this.onError,
      new SealpackError(error.code, `Entry ${quote(key)} was not rotated. ${error.message}`),
    );
  }
}

function* batchesOf(swaps: BackendSwap[]): Generator<BackendSwap[]> {
  let batch: BackendSwap[] = [];
  let bytes = 0;
  for (const swap of swaps) {
    batch.push(swap);
    bytes += swap.next.length;
    if (bytes < MAX_BATCH_BYTES) continue;
    yield batch;
    batch = [];
    bytes = 0;
  }
  yield batch;
}

/**
 * Keeps no state: a second run skips what the first one finished by its header alone. `covers` is false for a key
 * whose records are another run's job, as in a namespace that tenants share.
 */
export async function rotateAll(
  serializer: Serializer,
  table: RecordTable,
  { onProgress, signal, covers }: RotationOptions & { covers?: (keyId: string) => boolean },
  onError: ((error: unknown) => void) | undefined,
): Promise<RotationProgress> {
  const rotation = new Rotation(serializer, table, onError);
  function finish(page: BackendEntry[]): void {
    rotation.progress.scanned += page.length;
    onProgress?.({ ...rotation.progress });
    signal?.throwIfAborted();
  }

  signal?.throwIfAborted();
  let writing = Promise.resolve();
  try {
    for await (const whole of table.scanWhole()) {
      const page = covers ? whole.filter(({ record }) => covers(keyIdOf(record))) : whole;
      if (table.swapsMany) {
        // The database writes one page while the next is read and sealed.
        const swaps = await rotation.swapsFor(page);
        await writing;
        writing = rotation.swapAll(swaps).then(() => finish(page));
        abandon(writing);
      } else {
        await rotation.moveEach(page);
        finish(page);
      }
    }
  } finally {
    await writing;
  }
  return rotation.progress;
}

function tally(counts: Map<string, number>, { record }: BackendEntry): void {
  const keyId = keyIdOf(record);
  counts.set(keyId, (counts.get(keyId) ?? 0) + 1);
}

/** Needs no key, and asks for none: a record under an erased key counts like any other. */
export async function countByKey(table: RecordTable, signal?: AbortSignal): Promise<Usage> {
  const counts = new Map<string, number>();
  for await (const page of table.scanWhole()) {
    for (const entry of page) tally(counts, entry);
    signal?.throwIfAborted();
  }
  return Object.fromEntries(counts);
}

/**
 * `countByKey` for every namespace of a backend, in time that grows with their records and not with their number.
 * Those that are `named` are counted even if they are empty, or the backend cannot list its namespaces.
 */
export async function countNamespaces(
  backend: Backend,
  named: Iterable<string> = [],
  signal?: AbortSignal,
): Promise<Map<string, Usage>> {
  if (!backend.scanAll) {
    const found = backend.namespaces ? await namespacesOf(backend) : [];
    const usages = new Map<string, Usage>();
    for (const namespace of new Set([...named, ...found]))
      usages.set(namespace, await countByKey(new RecordTable(backend, namespace, undefined), signal));
    return usages;
  }
  const counts = new Map([...named].map((namespace) => [namespace, new Map<string, number>()]));
  try {
    for await (const page of backend.scanAll()) {
      for (const entry of page) {
        if (!counts.has(entry.namespace)) counts.set(entry.namespace, new Map());
        tally(counts.get(entry.namespace)!, entry);
      }
      if (signal?.aborted) break;
    }
  } catch (cause) {
    throw storageError('The store', cause);
  }
  signal?.throwIfAborted();
  return new Map([...counts].map(([namespace, byKey]) => [namespace, Object.fromEntries(byKey)]));
}

export function countIn(usage: Usage | undefined, id: string): number {
  return usage && Object.hasOwn(usage, id) ? usage[id]! : 0;
}

/** Adds up counts, under each key id or under what `labelOf` makes of it. */
export function sumOf(usages: (Usage | undefined)[], labelOf = (id: string): string => id): Usage {
  const sums = new Map<string, number>();
  for (const [id, count] of usages.flatMap((usage) => Object.entries(usage ?? {})))
    sums.set(labelOf(id), (sums.get(labelOf(id)) ?? 0) + count);
  return Object.fromEntries(sums);
}

export function totalOf(usage: Usage): number {
  return Object.values(usage).reduce((sum, count) => sum + count, 0);
}

export function keyIdOf(record: Uint8Array): string {
  try {
    return peek(record).keyId;
  } catch {
    return UNREADABLE;
  }
}
