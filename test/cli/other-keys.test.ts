import { join } from 'node:path';
import Database from 'libsql';
import { expect, test } from 'vitest';
import { SealedColumn } from '../../src/columns/index.js';
import { SealedStore, TenantKeys, sqliteBackend } from '../../src/store/index.js';
import { SECRET, cli, entryOf, key, nextKey, scratchFolder, serializerFor } from '../support/setup.js';
import { asides } from './fixtures.js';

const asTenant = (name) => ['--tenant', name, '--tenant-namespace', 'tenant-keys'];
const codeIn = ({ stderr }) => /ERR_\w+/.exec(stderr)?.[0];

/** Two tenants share a namespace. Their keys are under the older root key, in `table`. */
async function twoTenants(table) {
  const path = join(scratchFolder(), 'app.db');
  const db = new Database(path);
  const root = serializerFor();
  const store = new SealedStore({
    serializer: root,
    backend: sqliteBackend(db, { table }),
    namespace: 'tenant-keys',
  });
  const tenants = new TenantKeys({ store });
  const serializerOf = (name) => root.withKeys(tenants.keysOf(name));
  const notesOf = (name) =>
    new SealedStore({ serializer: serializerOf(name), backend: sqliteBackend(db), namespace: 'notes' });
  for (const name of ['acme', 'bolt']) await notesOf(name).set(name, `${SECRET} of ${name}`);
  const env = { SEALPACK_KEYS: `${entryOf(nextKey)},${entryOf(key)}`, SEALPACK_STORE_URL: `sqlite:${path}` };
  const run = (parameters, input) => cli(parameters, { input, env });
  return { url: env.SEALPACK_STORE_URL, store, tenants, serializerOf, notesOf, run };
}

test("store get opens a tenant's record with that tenant's keys only, and writes nothing", async () => {
  const { store, tenants, run } = await twoTenants();
  await tenants.erase('bolt');
  const get = (id, ...parameters) => run(['store', 'get', '--namespace', 'notes', ...parameters], id);
  expect(JSON.parse((await get('acme', ...asTenant('acme'))).stdout)).toBe(`${SECRET} of acme`);
  const refused = await Promise.all([
    get('acme'),
    get('bolt', ...asTenant('acme')),
    get('bolt', ...asTenant('bolt')),
    get('acme', ...asTenant('amce')),
    get('acme', '--tenant', 'acme'),
  ]);
  expect(refused.map(codeIn)).toEqual([
    'ERR_KEY_NOT_FOUND',
    'ERR_KEY_NOT_FOUND',
    'ERR_KEY_ERASED',
    'ERR_NOT_FOUND',
    'ERR_USAGE',
  ]);
  expect(refused[0].stderr).toContain('give --tenant');
  expect(await store.keyUsage()).toEqual({ k1: 2 });
});

test("decrypt opens a tenant's cell, with the keys in another table", async () => {
  const { url, tenants, serializerOf, run } = await twoTenants('vault');
  const search = { keys: tenants.searchKeysOf('acme') };
  const column = new SealedColumn({ serializer: serializerOf('acme'), name: 'users.email', search });
  const place = ['--tenant-store', url, '--tenant-table', 'vault'];
  const { stdout } = await run(
    ['decrypt', '--column', 'users.email', '--row', '7', ...asTenant('acme'), ...place],
    await column.seal(SECRET, { row: 7 }),
  );
  expect(JSON.parse(stdout)).toBe(SECRET);
});

test("store rotate moves the root's records or one tenant's, and the others, erased or not, are no failure", async () => {
  const { tenants, notesOf, run } = await twoTenants();
  await tenants.erase('bolt');
  const keyId = await tenants.rotate('acme');
  const rotate = async (...parameters) => {
    const result = await run(['store', 'rotate', '--all', '--json', ...parameters]);
    return { status: result.status, ...JSON.parse(result.stdout), ...asides(result)[0].notice };
  };
  expect(await rotate()).toMatchObject({
    status: 0,
    rotated: 2,
    keyId: 'k2',
    code: 'SEALPACK_OTHER_KEYS',
    records: 2,
  });
  expect(await rotate(...asTenant('acme'))).toMatchObject({ status: 0, rotated: 1, keyId, records: 3 });
  expect(await rotate(...asTenant('bolt'))).toMatchObject({
    status: 0,
    rotated: 0,
    code: 'SEALPACK_TENANT_ERASED',
  });
  expect((await notesOf('acme').keyUsage())[keyId]).toBe(1);
});
