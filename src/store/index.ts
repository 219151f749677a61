export type { Backend, BackendEntry, BackendSwap, ScanOptions, SwapOptions } from './backend.js';
export { memoryBackend } from './backends/memory.js';
export { type PostgresPool, postgresBackend } from './backends/postgres.js';
export { type RedisOptions, redisBackend } from './backends/redis.js';
export type { SqlOptions } from './backends/sql.js';
export { type SqliteDatabase, sqliteBackend } from './backends/sqlite.js';
export type { ClientOptions } from './store-options.js';
export type { RotationOptions, RotationProgress } from './rotation.js';
export {
  type TenantKeyStatus,
  TenantKeys,
  type TenantKeysOptions,
  type TenantStatus,
} from '../tenants/tenant-keys.js';
export {
  type Change,
  SealedStore,
  type SealedStoreOptions,
  type UpdateOptions,
  type WriteOptions,
} from './sealed-store.js';
export {
  type AbortableTokenLoader,
  type LoadedToken,
  TokenCache,
  type TokenCacheOptions,
  type TokenLoader,
  type TokenOptions,
} from '../tokens/token-cache.js';
