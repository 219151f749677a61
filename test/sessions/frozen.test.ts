import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Keyring, Serializer } from '../../src/index.js';
import { SessionStore } from '../../src/integrations/express-session.js';
import { Sessions } from '../../src/sessions/index.js';
import { SealedStore, memoryBackend } from '../../src/store/index.js';

const { key, now, cookie, entries } = JSON.parse(
  readFileSync(new URL('../frozen/sessions.json', import.meta.url)),
);

test('frozen sessions open, are listed, and stay revoked', async () => {
  const backend = memoryBackend();
  for (const [hash, text] of Object.entries(entries))
    await backend.set('sessions', hash, Buffer.from(text, 'base64url'));
  const keys = new Keyring([{ id: 'frozen', secret: Buffer.from(key, 'hex') }]);
  const store = new SealedStore({
    serializer: new Serializer({ keys, now: () => now }),
    backend,
    namespace: 'sessions',
  });
  const options = { store, userOf: (data) => data.user, maxLifetime: 604_800_000 };
  const sessions = new SessionStore(options);

  expect((await sessions.sessionsOf('ada')).map(({ createdAt }) => +createdAt)).toEqual([now, now]);
  expect(await sessions.get('spared')).toStrictEqual({
    cookie: { path: '/' },
    user: 'ada',
    cart: new Map([['a', 1n]]),
  });
  expect([(await store.get('revoked')).user, await sessions.get('revoked')]).toEqual(['ada', null]);
  const request = new Request('http://127.0.0.1/', { headers: { cookie } });
  expect((await new Sessions(options).open(request)).data).toStrictEqual({ user: 'ada', at: new Date(5) });
});
