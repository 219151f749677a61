// The application's data, as docs/operations.md imports it. deployment.json says which version of it runs.
import { readFileSync } from 'node:fs';
import pg from 'pg';
import { createClient } from 'redis';
import { Keyring, Serializer } from 'sealpack';
import { SealedColumn } from 'sealpack/columns';
import { SessionStore } from 'sealpack/express-session';
import { keyFile } from 'sealpack/node';
import { SealedStore, TenantKeys, TokenCache, postgresBackend, redisBackend } from 'sealpack/store';
import { vaultTransit } from 'sealpack/wrappers';

const { keyring, isWrapped, column, cacheFor } = JSON.parse(readFileSync('deployment.json', 'utf8'));
const { REDIS_URL, DATABASE_URL, VAULT_ADDR, VAULT_TOKEN } = process.env;

export const wrapper = isWrapped
  ? vaultTransit({ address: VAULT_ADDR, token: VAULT_TOKEN, keyName: 'app' })
  : undefined;
const serializer = new Serializer({ keys: keyring ? keyFile(keyring, { wrapper }) : Keyring.fromEnv() });
const redis = await createClient({ url: REDIS_URL }).connect();
export const pool = new pg.Pool({ connectionString: DATABASE_URL });

export const sessions = new SessionStore({ redis, serializer });
export const tokens = new TokenCache({ redis, serializer });

function emailColumn({ search, ...plaintextOptions }) {
  const normalize = search === 'lowercase' ? (text) => text.toLowerCase() : undefined;
  const searchOption = search && { search: { keys: keyFile('search.keys'), normalize } };
  return new SealedColumn({ serializer, name: 'users.email', ...plaintextOptions, ...searchOption });
}
export const email = column ? emailColumn(column) : { seal: (text) => text, open: (text) => text };

const backend = postgresBackend(pool, { table: 'tenant_keys' });
export const tenantKeys = new TenantKeys({
  store: new SealedStore({ serializer, backend, namespace: 'tenant-keys' }),
  cacheFor,
});
export const notesOf = (name) =>
  new SealedStore({
    serializer: serializer.withKeys(tenantKeys.keysOf(name)),
    backend: redisBackend(redis),
    namespace: `${name}/notes`,
  });
