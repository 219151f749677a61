// Writes tokens.json, once: the entry of a token whose refresh is paused.
import { writeFileSync } from 'node:fs';
import { SealedStore, TokenCache, memoryBackend } from '../../src/store/index.js';
import { Keyring, Serializer, generateKey, toText } from '../../src/index.js';

const key = generateKey('frozen');
const clock = { now: Date.UTC(2026, 0, 1) };
const serializer = new Serializer({ keys: new Keyring([key]), now: () => clock.now });
const backend = memoryBackend();
const cache = new TokenCache({ store: new SealedStore({ serializer, backend, namespace: 'tokens' }) });

await cache.set('api', { value: { access: 'a1', refresh: 'r1' }, ttl: 1000 });
clock.now += 1000;
for (let call = 0; call < 5; call++) await cache.get('api', () => Promise.reject(new Error())).catch(() => {});

for await (const [entry] of backend.scan('tokens')) {
  const secret = Buffer.from(key.secret).toString('hex');
  const sample = { secret, now: clock.now, hash: entry.key, record: toText(entry.record) };
  writeFileSync(new URL('tokens.json', import.meta.url), `${JSON.stringify(sample, null, 2)}\n`, { flag: 'wx' });
}
