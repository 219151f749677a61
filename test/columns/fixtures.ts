import { SealedColumn } from '../../src/columns/index.js';
import { Keyring, generateKey } from '../../src/index.js';
import { SealedStore, TenantKeys, memoryBackend } from '../../src/store/index.js';
import { rotatedKeys, serializerFor } from '../support/setup.js';

export const serializer = serializerFor();
export const rotated = serializerFor(undefined, { keys: rotatedKeys });
export const searchKey = generateKey('s1');
export const nextSearchKey = generateKey('s2');
export const searchKeys = new Keyring([searchKey]);
export const bothSearchKeys = new Keyring([nextSearchKey, searchKey]);
export const search = { keys: searchKeys, normalize: (text) => text.toLowerCase() };

export const CELL = /^(?:[\da-f]{32})?nKJzc[\w-]{100,}$/;
export const columnNamed = (name, options) => new SealedColumn({ serializer, name, ...options });
export const emailColumn = (options) => columnNamed('users.email', { search, ...options });

/** Column options that follow `current.tenant`. With `backend`, it stands for another process. */
export function tenancy(backend = memoryBackend()) {
  const tenants = new TenantKeys({ store: new SealedStore({ serializer, backend, namespace: 'tenants' }) });
  const current = { tenant: 'acme' };
  const options = {
    serializer: () => serializer.withKeys(tenants.keysOf(current.tenant)),
    search: { ...search, keys: () => tenants.searchKeysOf(current.tenant) },
  };
  return { backend, tenants, current, options };
}
