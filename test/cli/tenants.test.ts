import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'libsql';
import { expect, test } from 'vitest';
import { inspect } from '../../src/index.js';
import { SealedStore, TenantKeys, sqliteBackend } from '../../src/store/index.js';
import { cli, entryOf, key, nextKey, rejects, scratchFolder, serializerFor } from '../support/setup.js';
import { asides } from './fixtures.js';

async function withTenant(name = 'acme') {
  const path = join(scratchFolder(), 'keys.db');
  const serializer = serializerFor();
  const backend = sqliteBackend(new Database(path));
  const store = new SealedStore({ serializer, backend, namespace: 'tenant-keys' });
  const tenants = new TenantKeys({ store, cacheFor: 0 });
  const own = serializer.withKeys(tenants.keysOf(name));
  const run = (parameters, { input, env, namespace = 'tenant-keys' } = {}) =>
    cli(['tenants', parameters[0], '--namespace', namespace, ...parameters.slice(1)], {
      input,
      env: { SEALPACK_KEYS: entryOf(key), SEALPACK_STORE_URL: `sqlite:${path}`, ...env },
    });
  async function json(parameters, options) {
    const result = await run([...parameters, '--json'], options);
    return result.status === 0 ? JSON.parse(result.stdout) : [result.status, asides(result)[0].error.code];
  }
  const asTenant = (...parameters) =>
    cli([...parameters, '--tenant', name, '--tenant-namespace', 'tenant-keys', '--json'], {
      env: { SEALPACK_KEYS: entryOf(key), SEALPACK_STORE_URL: `sqlite:${path}` },
    });
  return { backend, asTenant, store, tenants, own, run, json, record: await own.serialize('value') };
}

test('show, rotate and retire', async () => {
  const { tenants, own, run, json, record } = await withTenant();
  const [{ id: old }] = (await json(['show', 'acme'])).keys;
  const { keyId } = await json(['rotate', 'acme']);
  const { keyId: searchKey } = await json(['rotate', 'acme', '--search']);
  expect((await tenants.keysOf('acme').currentKey()).id).toBe(keyId);
  const lines = (await run(['show', 'acme'])).stdout.trim().split('\n');
  expect(lines.map((line) => line.split(/ +/).slice(0, 3))).toEqual([
    [keyId, 'data', 'writes'],
    [old, 'data', 'reads'],
    [searchKey, 'search', 'staged'],
    [expect.any(String), 'search', 'writes'],
  ]);

  expect(await json(['retire', 'acme', keyId])).toEqual([2, 'ERR_USAGE']);
  expect(await json(['retire', 'acme', old])).toEqual([1, 'ERR_KEY_IN_USE']);
  expect(await own.deserialize(record)).toBe('value');
  expect(await json(['retire', 'acme', old, '--cache-for', '0'])).toMatchObject({ retired: old });
  await rejects(own.deserialize(record), 'ERR_KEY_NOT_FOUND');
});

test("rotate --tenant moves a tenant's files", async () => {
  const { asTenant, tenants, own, record } = await withTenant();
  const file = join(scratchFolder(), 'file.sealed');
  writeFileSync(file, record);
  const id = await tenants.rotate('acme');
  expect(JSON.parse((await asTenant('rotate', file)).stdout)).toMatchObject({ rotated: 1, failed: 0 });
  expect([inspect(readFileSync(file)).keyId, await own.deserialize(readFileSync(file))]).toEqual([
    id,
    'value',
  ]);
  await tenants.erase('acme');
  expect(JSON.parse((await asTenant('rotate', file)).stdout)).toEqual({ scanned: 0, rotated: 0, failed: 0 });
});

test("store rotate --tenant counts the tenant's record under a retired key as failed", async () => {
  const { asTenant, backend, tenants, own, record } = await withTenant();
  await new SealedStore({ serializer: own, backend, namespace: 'notes' }).set('a', 1);
  await tenants.rotate('acme');
  await tenants.retire('acme', inspect(record).keyId);
  const { status, stdout } = await asTenant('store', 'rotate', '--all');
  expect([status, JSON.parse(stdout)]).toMatchObject([1, { scanned: 1, failed: 1 }]);
});

test("erase asks for the tenant's name again", async () => {
  const { own, json, record } = await withTenant();
  for (const input of ['', 'yes\n', 'Acme\n'])
    expect(await json(['erase', 'acme'], { input })).toEqual([1, 'ERR_NOT_CONFIRMED']);
  expect(await own.deserialize(record)).toBe('value');
  expect(await json(['erase', 'acme'], { input: 'acme\r\n' })).toMatchObject({ hadKeys: true });
  await rejects(own.deserialize(record), 'ERR_KEY_ERASED');
});

test('erase --yes does not ask, can be repeated, and is final', async () => {
  const { json } = await withTenant();
  const { erasedAt } = await json(['erase', 'acme', '--yes']);
  expect(await json(['erase', 'acme', '--yes'])).toEqual({
    tenant: 'acme',
    state: 'erased',
    erasedAt,
    hadKeys: false,
  });
  expect(await json(['show', 'acme'])).toMatchObject({ state: 'erased', erasedAt, keys: [] });
  expect(await json(['rotate', 'acme'])).toEqual([1, 'ERR_KEY_ERASED']);
});

test('a wrong name, namespace or root key is no success, and changes nothing', async () => {
  const { store, tenants, own, json, record } = await withTenant();
  for (const parameters of [
    ['show', 'acne'],
    ['rotate', 'acne'],
    ['erase', 'acne', '--yes'],
  ]) {
    expect(await json(parameters)).toEqual([1, 'ERR_NOT_FOUND']);
  }
  expect(await json(['erase', 'acme', '--yes'], { namespace: 'tenants' })).toEqual([1, 'ERR_NOT_FOUND']);
  const env = { SEALPACK_KEYS: entryOf(nextKey) };
  expect(await json(['erase', 'acme', '--yes', '--force'], { env })).toEqual([1, 'ERR_KEY_NOT_FOUND']);
  expect(await store.keyUsage()).toEqual({ k1: 1 });
  expect(await own.deserialize(record)).toBe('value');

  expect(await json(['erase', 'acne', '--yes', '--force'])).toMatchObject({ hadKeys: false });
  expect((await tenants.status('acne')).state).toBe('erased');
});

test("a tenant's name cannot drive the terminal", async () => {
  const name = 'a\u009b2J\u202e';
  const { run } = await withTenant(name);
  const { stdout } = await run(['show', name, '--json']);
  expect(JSON.parse(stdout).tenant).toBe(name);
  expect(stdout).not.toMatch(/[\u009b\u202e]/);
});
