/** One stored record. `key` is the hash of its id. */
export interface BackendEntry {
  key: string;
  record: Uint8Array;
}

/** One compare and swap of `swapMany`. */
export interface BackendSwap {
  key: string;
  expected: Uint8Array;
  next: Uint8Array;
}

/** Options of `Backend.scan`. A backend that hides nothing needs none. */
export interface ScanOptions {
  /** The caller counts no keys, and wants what `get` could read. So entries that the database hides are no error. */
  visibleOnly?: boolean;
}

/** Options of `Backend.swap`. A backend with no transactions needs none. */
export interface SwapOptions {
  /** No rollback may undo the swap. In a transaction of the application's, it throws and changes nothing. */
  isFinal?: boolean;
}

/**
 * Keeps bytes under a namespace and a key, and knows nothing else. An expired entry counts as absent in
 * every method. `ttl` is whole milliseconds from now, or undefined for no expiry.
 */
export interface Backend {
  get(namespace: string, key: string): Promise<Uint8Array | undefined>;
  set(namespace: string, key: string, record: Uint8Array, ttl: number | undefined): Promise<void>;
  /** True if there was an entry. */
  delete(namespace: string, key: string): Promise<boolean>;
  /**
   * Compare and swap, in one atomic step: if the entry is `expected`, it becomes `next`. On either side,
   * undefined means absent, but not on both. `'keep'` leaves the expiry as it is.
   */
  swap(
    namespace: string,
    key: string,
    expected: Uint8Array | undefined,
    next: Uint8Array | undefined,
    ttl: number | undefined | 'keep',
    options?: SwapOptions,
  ): Promise<boolean>;
  /** Pages of entries. An entry that exists throughout the scan comes at least once, or the scan throws. */
  scan(namespace: string, options?: ScanOptions): AsyncIterable<BackendEntry[]>;
  /** Removes expired entries of all namespaces, and returns how many. */
  purge(): Promise<number>;
  /** Every namespace that has an entry, in any order. Like `scan`, it misses none or it throws. */
  namespaces?(): Promise<string[]>;
  /**
   * Makes a rotation faster: swaps on distinct keys, each atomic and keeping its expiry. Returns the keys that it
   * swapped. It may pass over any entry, which then goes through `swap`.
   */
  swapMany?(namespace: string, swaps: BackendSwap[]): Promise<string[]>;
  /** Makes a count faster: the entries of all namespaces in one pass. Like `scan`, it misses none or it throws. */
  scanAll?(): AsyncIterable<(BackendEntry & { namespace: string })[]>;
  /** Backends with the same `client` and `name` hold the same entries, so a count reads them once. */
  readonly source?: { client: object; name: string };
}

/** Shortcuts are not enumerable, so that a wrapper such as `{ ...backend, swap }` still sees every call. */
export function withShortcuts<T extends Backend>(
  backend: T,
  shortcuts: Pick<Backend, 'swapMany' | 'scanAll' | 'source'>,
): T {
  for (const [name, value] of Object.entries(shortcuts))
    Object.defineProperty(backend, name, { value, writable: true, configurable: true });
  return backend;
}

export const PAGE_LENGTH = 200;
