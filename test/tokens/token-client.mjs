// Asks for one token 250 times at once, and adds to a shared counter. It prints each call of load.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Keyring, Serializer } from 'sealpack';
import { SealedStore, TokenCache } from 'sealpack/store';
import { openBackend } from '../support/open-backend.mjs';

const [url, namespace, loadTime, lease] = process.argv.slice(2);
const store = new SealedStore({
  serializer: new Serializer({ keys: Keyring.fromEnv() }),
  backend: await openBackend(url),
  namespace,
});
const cache = new TokenCache({ store, lease: Number(lease) });

async function load() {
  console.log('load');
  return sleep(Number(loadTime), { value: `token of ${process.pid}`, ttl: 600_000 });
}

console.log('ready');
await once(process.stdin, 'data');
const tokens = await Promise.all(Array.from({ length: 250 }, () => cache.get('api', load)));
await Promise.all(Array.from({ length: 25 }, () => store.update('count', (count = 0) => count + 1)));
console.log(JSON.stringify({ tokens: [...new Set(tokens)], count: await store.get('count') }));
