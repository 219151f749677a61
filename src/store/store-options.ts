// The short constructors: `{ redis }`, `{ postgres }` or `{ sqlite }` in place of `{ store }`.
import { usageError } from '../base/errors.js';
import { Allowlist } from '../classes/allowlist.js';
import type { Class } from '../classes/class-options.js';
import { Keyring } from '../keys/keyring.js';
import { Serializer } from '../serializer.js';
import type { Backend } from './backend.js';
import { type PostgresPool, postgresBackend } from './backends/postgres.js';
import { redisBackend } from './backends/redis.js';
import { type SqliteDatabase, sqliteBackend } from './backends/sqlite.js';
import { SealedStore } from './sealed-store.js';

export { STORE_OF } from './sealed-store.js';

/** A database client, from which sealpack makes the `SealedStore`. Give one of `redis`, `postgres` and `sqlite`. */
export interface ClientOptions {
  /** A client of node-redis, ioredis or iovalkey. */
  redis?: object;
  /** A pool of `pg`. */
  postgres?: PostgresPool;
  /** A database of better-sqlite3, libsql or node:sqlite. */
  sqlite?: SqliteDatabase;
  /** Keeps these records apart from others in the same database. Default `sessions`, or `tokens` for a cache. */
  namespace?: string;
  /** The classes that may be stored. Default none. */
  allow?: readonly Class[];
  /** Replaces the default, which is `strict` and reads its keys from `SEALPACK_KEYS` at first use. */
  serializer?: Serializer;
  /** Is called with errors that fail no call, such as a record that was skipped. */
  onError?: (error: unknown) => void;
}

const CLIENTS = ['redis', 'postgres', 'sqlite'] as const;
export const CLIENT_OPTIONS = [...CLIENTS, 'namespace', 'allow', 'serializer', 'onError'] as const;

/** Returns `options.store` as it is, for the caller to check, or else makes a store on the client. */
export function storeOf<S = SealedStore>(
  options: ClientOptions & { store?: S },
  { owner, namespace }: { owner: string; namespace: string },
): S | SealedStore {
  if (options.store !== undefined) {
    const extra = CLIENT_OPTIONS.find((name) => options[name] !== undefined);
    if (extra)
      throw usageError(`${owner} takes ${extra} or store, not both. A SealedStore has its own settings.`);
    return options.store;
  }
  const { serializer, allow, onError } = options;
  const place = { backend: backendOf(options, owner), namespace: options.namespace ?? namespace, onError };
  if (serializer !== undefined) {
    if (allow)
      throw usageError(`${owner} takes allow or serializer, not both. Give allow to the Serializer.`);
    return new SealedStore({ ...place, serializer });
  }
  // Checked now, so that a wrong `allow` is an error at start-up. Only the keys wait.
  new Allowlist(allow ?? []);
  return new SealedStore(place, () => new Serializer({ keys: Keyring.fromEnv(), allow, strict: true }));
}

function backendOf(options: ClientOptions, owner: string): Backend {
  if (CLIENTS.filter((name) => options[name] !== undefined).length !== 1)
    throw usageError(`${owner} needs one of redis, postgres and sqlite, or a SealedStore as store.`);
  const { redis, postgres, sqlite } = options;
  if (redis !== undefined) return redisBackend(redis);
  return postgres !== undefined ? postgresBackend(postgres) : sqliteBackend(sqlite!);
}
