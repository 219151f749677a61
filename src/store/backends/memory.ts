import { equalBytes } from '@noble/ciphers/utils.js';
import { type Backend, type BackendEntry, PAGE_LENGTH } from '../backend.js';

interface Row {
  record: Uint8Array;
  expiresAt: number;
}

/** Keeps records in this process, for tests and development. */
export function memoryBackend(): Backend {
  const namespaces = new Map<string, Map<string, Row>>();

  function rowsOf(namespace: string): Map<string, Row> {
    if (!namespaces.has(namespace)) namespaces.set(namespace, new Map());
    return namespaces.get(namespace)!;
  }

  function live(namespace: string, key: string): Row | undefined {
    const row = rowsOf(namespace).get(key);
    return row && row.expiresAt > Date.now() ? row : undefined;
  }

  function put(namespace: string, key: string, record: Uint8Array, expiresAt: number): void {
    rowsOf(namespace).set(key, { record: new Uint8Array(record), expiresAt });
  }

  return {
    get: async (namespace, key) => live(namespace, key)?.record.slice(),
    set: async (namespace, key, record, ttl = Infinity) => put(namespace, key, record, Date.now() + ttl),
    delete: async (namespace, key) => live(namespace, key) !== undefined && rowsOf(namespace).delete(key),
    async swap(namespace, key, expected, next, ttl = Infinity) {
      const row = live(namespace, key);
      if (row && expected ? !equalBytes(row.record, expected) : row || expected) return false;
      if (next) put(namespace, key, next, ttl === 'keep' ? (row?.expiresAt ?? Infinity) : Date.now() + ttl);
      else rowsOf(namespace).delete(key);
      return true;
    },
    async *scan(namespace) {
      const keys = [...rowsOf(namespace).keys()];
      for (let start = 0; start < keys.length; start += PAGE_LENGTH) {
        yield keys.slice(start, start + PAGE_LENGTH).flatMap((key): BackendEntry[] => {
          const row = live(namespace, key);
          return row ? [{ key, record: row.record.slice() }] : [];
        });
      }
    },
    async purge() {
      let purged = 0;
      for (const [namespace, rows] of namespaces) {
        for (const key of rows.keys()) if (!live(namespace, key) && rows.delete(key)) purged++;
      }
      return purged;
    },
    async namespaces() {
      const hasEntry = (namespace: string): boolean =>
        [...rowsOf(namespace).keys()].some((key) => live(namespace, key));
      return [...namespaces.keys()].filter(hasEntry);
    },
  };
}
