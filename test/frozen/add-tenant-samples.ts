// Writes tenants.json, unless it exists.
import { existsSync, writeFileSync } from 'node:fs';
import { SealedColumn } from '../../src/columns/index.js';
import { toText } from '../../src/index.js';
import { SealedStore, TenantKeys, memoryBackend } from '../../src/store/index.js';
import { NOW, box, serializerWith } from '../support/vectors.js';

const file = new URL('tenants.json', import.meta.url);
if (existsSync(file)) process.exit();

let time = NOW - 3_600_000;
const [serializer, backend, namespace] = [serializerWith({ now: () => time }), memoryBackend(), 'tenant-keys'];
const tenants = new TenantKeys({ store: new SealedStore({ serializer, backend, namespace }) });

async function sample(tenant, name, error) {
  const own = serializer.withKeys(tenants.keysOf(tenant));
  const column = new SealedColumn({ name: 'users.email', serializer: own, search: { keys: tenants.searchKeysOf(tenant) } });
  return { name, tenant, record: toText(await own.serialize(box(1, name))), cell: await column.seal(name), error };
}

const samples = [await sample('société', 'a retired key', 'ERR_KEY_NOT_FOUND')];
const [{ id: first }] = (await tenants.status('société')).keys;
await tenants.rotate('société');
samples.push(await sample('société', 'an older key and search key'));
await tenants.rotate('société');
await tenants.rotateSearchKey('société');
time += 600_000;
await tenants.retire('société', first);
samples.push(await sample('société', 'the newest keys'), await sample('gone', 'an erased tenant', 'ERR_KEY_ERASED'));
await tenants.erase('gone');

const entries = {};
for await (const page of backend.scan(namespace)) for (const { key, record } of page) entries[key] = toText(record);
writeFileSync(file, `${JSON.stringify({ namespace, entries, samples }, undefined, 2)}\n`);
