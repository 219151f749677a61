export { type ColumnEntry, type Config, type List, type TenantsConfig, defineConfig } from './config.js';
export type { Problem } from './places.js';
export {
  type ReencryptOptions,
  type ReencryptProgress,
  type ReencryptResult,
  reencrypt,
} from './reencrypt.js';
export { retireTenantKey } from './removal.js';
export { type KeyStatus, type PlaceStatus, type Status, type TenantUsage, status } from './status.js';
