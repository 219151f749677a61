import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Keyring, Serializer } from '../../src/index.js';
import { SealedStore, TokenCache, memoryBackend } from '../../src/store/index.js';
import { rejects } from '../support/setup.js';

test('a frozen entry keeps its pause, and then its token for the next refresh', async () => {
  const sample = JSON.parse(readFileSync(new URL('../frozen/tokens.json', import.meta.url), 'utf8'));
  const keys = new Keyring([{ id: 'frozen', secret: Buffer.from(sample.secret, 'hex') }]);
  const backend = memoryBackend();
  await backend.set('tokens', sample.hash, Buffer.from(sample.record, 'base64url'), undefined);
  const serializer = new Serializer({ keys, now: () => sample.now });
  const cache = new TokenCache({ store: new SealedStore({ serializer, backend, namespace: 'tokens' }) });
  const previous = () => cache.get('api', (value) => ({ value, ttl: 1000 }));

  await rejects(previous(), 'ERR_REFRESH_PAUSED');
  sample.now += 1000;
  expect(await previous()).toEqual({ access: 'a1', refresh: 'r1' });
});
