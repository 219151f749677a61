import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { SealedColumn } from '../../src/columns/index.js';
import { SealedStore, TenantKeys, memoryBackend } from '../../src/store/index.js';
import { rejects } from '../support/setup.js';
import { box, serializerWith } from '../support/vectors.js';

const frozen = JSON.parse(readFileSync(new URL('../frozen/tenants.json', import.meta.url), 'utf8'));

async function opened(tenant) {
  const [serializer, backend] = [serializerWith(), memoryBackend()];
  for (const [key, record] of Object.entries(frozen.entries))
    await backend.set(frozen.namespace, key, Buffer.from(record, 'base64url'));
  const tenants = new TenantKeys({
    store: new SealedStore({ serializer, backend, namespace: frozen.namespace }),
  });
  const own = serializer.withKeys(tenants.keysOf(tenant));
  const search = { keys: tenants.searchKeysOf(tenant) };
  return { tenants, own, column: new SealedColumn({ name: 'users.email', serializer: own, search }) };
}

test.each(frozen.samples.filter(({ error }) => !error))('$name', async ({ name, tenant, record, cell }) => {
  const { tenants, own, column } = await opened(tenant);
  expect(Number((await tenants.rotate(tenant)).split('.')[1])).toBeGreaterThan(5);
  expect(await own.deserialize(record)).toStrictEqual(box(1, name));
  expect(await column.open(cell)).toBe(name);
  expect(await column.searchTerms(name)).toContain(cell.slice(0, 32));
});

test.each(frozen.samples.filter(({ error }) => error))('$name', async ({ tenant, record, cell, error }) => {
  const { own, column } = await opened(tenant);
  await rejects(own.deserialize(record), error);
  await rejects(column.open(cell), error);
});
