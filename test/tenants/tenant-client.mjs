// One process of a fleet. Each line lists calls, as [name, tenant, ...], which it makes at once and answers in a line.
import { createInterface } from 'node:readline';
import { Keyring, Serializer, toText } from 'sealpack';
import { SealedStore, TenantKeys } from 'sealpack/store';
import { openBackend } from '../support/open-backend.mjs';

const [url, namespace, cacheFor] = process.argv.slice(2);
const serializer = new Serializer({ keys: Keyring.fromEnv() });
const store = new SealedStore({ serializer, backend: await openBackend(url), namespace });
const tenants = new TenantKeys({ store, cacheFor: Number(cacheFor), timeout: 60_000 });
const of = (tenant) => serializer.withKeys(tenants.keysOf(tenant));

const CALLS = {
  write: async (tenant) => toText(await of(tenant).serialize(`of ${tenant}`)),
  read: (tenant, record) => of(tenant).deserialize(record),
  rotate: (tenant) => tenants.rotate(tenant),
  erase: (tenant) => tenants.erase(tenant),
  status: (tenant) => tenants.status(tenant),
};

console.log('ready');
for await (const line of createInterface({ input: process.stdin })) {
  const answers = JSON.parse(line).map(([name, ...rest]) => CALLS[name](...rest).catch(({ code }) => code));
  console.log(JSON.stringify(await Promise.all(answers)));
}
