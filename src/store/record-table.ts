import { storageError, usageError } from '../base/errors.js';
import { notify } from '../base/reporting.js';
import { sleep } from '../base/timers.js';
import type { Backend, BackendEntry, BackendSwap, ScanOptions, SwapOptions } from './backend.js';

const PURGE_EVERY_MS = 60_000;

/** One namespace of a backend. Whatever the backend throws comes out as ERR_STORAGE. */
export class RecordTable {
  readonly namespace: string;
  readonly backend: Backend;
  readonly #onError: ((error: unknown) => void) | undefined;
  #purgedAt = -Infinity;

  constructor(backend: Backend, namespace: string, onError: ((error: unknown) => void) | undefined) {
    this.backend = backend;
    this.namespace = namespace;
    this.#onError = onError;
  }

  get(key: string): Promise<Uint8Array | undefined> {
    return attempt(() => this.backend.get(this.namespace, key));
  }

  set(key: string, record: Uint8Array, ttl: number | undefined): Promise<void> {
    this.#purgeIfDue();
    return attempt(() => this.backend.set(this.namespace, key, record, ttl));
  }

  delete(key: string): Promise<boolean> {
    return attempt(() => this.backend.delete(this.namespace, key));
  }

  swap(
    key: string,
    expected: Uint8Array | undefined,
    next: Uint8Array | undefined,
    ttl?: number | 'keep',
    ...options: [SwapOptions?]
  ): Promise<boolean> {
    if (!expected) this.#purgeIfDue();
    return attempt(() => this.backend.swap(this.namespace, key, expected, next, ttl, ...options));
  }

  get swapsMany(): boolean {
    return this.backend.swapMany !== undefined;
  }

  /** The keys that were swapped. The backend may pass over any. */
  swapMany(swaps: BackendSwap[]): Promise<string[]> {
    return attempt(() => this.backend.swapMany!(this.namespace, swaps));
  }

  /** The entries that `get` could read. */
  scan(): AsyncGenerator<BackendEntry[]> {
    return this.#pages({ visibleOnly: true });
  }

  /** For counts and rotations: it also throws if the database may hide entries from this connection. */
  scanWhole(): AsyncGenerator<BackendEntry[]> {
    return this.#pages({});
  }

  async *#pages(options: ScanOptions): AsyncGenerator<BackendEntry[]> {
    let pausedAt = Date.now();
    try {
      for await (const page of this.backend.scan(this.namespace, options)) {
        yield page;
        // An embedded backend never waits, and would starve the process's other work.
        if (Date.now() - pausedAt > 20) pausedAt = await sleep(0).then(Date.now);
      }
    } catch (cause) {
      throw storageError('The store', cause);
    }
  }

  purge(): Promise<number> {
    this.#purgedAt = Date.now();
    return attempt(() => this.backend.purge());
  }

  /** Writes drive the purge, so that there is no timer to stop. */
  #purgeIfDue(): void {
    if (Math.abs(Date.now() - this.#purgedAt) < PURGE_EVERY_MS) return;
    this.purge().catch((error: unknown) => notify(this.#onError, error));
  }
}

/** The namespaces that have an entry, sorted. */
export async function namespacesOf(backend: Backend): Promise<string[]> {
  if (!backend.namespaces) throw usageError('This backend cannot list its namespaces. Name one.');
  return (await attempt(() => backend.namespaces!())).toSorted();
}

async function attempt<T>(call: () => Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (cause) {
    throw storageError('The store', cause);
  }
}
