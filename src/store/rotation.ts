import { SealpackError, isBadRecord, quote } from '../base/errors.js';
import { notify } from '../base/reporting.js';
import { peek } from '../graph/views/record-forms.js';
import type { Serializer } from '../serializer.js';
import type { BackendEntry } from './backend.js';
import { contextAt } from './location.js';
import type { Shelf } from './shelf.js';

/** How far a rotation has come. */
export interface RotationProgress {
  scanned: number;
  rotated: number;
  /** Records that could not be opened. They are left in place, and `onError` hears of each. */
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
const UNREADABLE = '(unreadable)';

/** Moves one entry to the current key. The swap fails if it was written or deleted meanwhile, and that wins. */
export async function rotateEntry(
  serializer: Serializer,
  shelf: Shelf,
  { key, record }: BackendEntry,
): Promise<boolean> {
  const context = contextAt(shelf.namespace, key);
  // The write that won may have come from a machine that is still on the old key.
  for (let seen: Uint8Array | undefined = record; seen; seen = await shelf.get(key)) {
    if (!(await serializer.needsRotation(seen))) break;
    if (await shelf.swap(key, seen, await serializer.rotate(seen, { context }), 'keep')) return true;
  }
  return false;
}

/** Keeps no state: a second run skips what the first one finished by its header alone. */
export async function rotateAll(
  serializer: Serializer,
  shelf: Shelf,
  { onProgress, signal }: RotationOptions,
  onError: ((error: unknown) => void) | undefined,
): Promise<RotationProgress> {
  const progress = { scanned: 0, rotated: 0, failed: 0 };
  async function rotate(entry: BackendEntry): Promise<void> {
    try {
      if (await rotateEntry(serializer, shelf, entry)) progress.rotated++;
    } catch (error) {
      if (!isBadRecord(error)) throw error;
      progress.failed++;
      notify(
        onError,
        new SealpackError(error.code, `Entry ${quote(entry.key)} was not rotated. ${error.message}`),
      );
    }
    progress.scanned++;
  }

  signal?.throwIfAborted();
  for await (const page of shelf.scan()) {
    // A few at a time: the application may be using the same connection pool.
    for (let start = 0; start < page.length; start += CONCURRENCY) {
      await Promise.all(page.slice(start, start + CONCURRENCY).map(rotate));
    }
    onProgress?.({ ...progress });
    signal?.throwIfAborted();
  }
  return progress;
}

const CONCURRENCY = 50;

export async function countByKey(shelf: Shelf): Promise<Record<string, number>> {
  const counts = new Map<string, number>();
  for await (const page of shelf.scan()) {
    for (const { record } of page) {
      const keyId = keyIdOf(record);
      counts.set(keyId, (counts.get(keyId) ?? 0) + 1);
    }
  }
  return Object.fromEntries(counts);
}

export function totalOf(usage: Record<string, number>): number {
  return Object.values(usage).reduce((sum, count) => sum + count, 0);
}

function keyIdOf(record: Uint8Array): string {
  try {
    return peek(record).keyId;
  } catch {
    return UNREADABLE;
  }
}
