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

test('frozen markers keep late saves out, and say which login replaced a session', async () => {
  const sample = JSON.parse(readFileSync(new URL('../frozen/session-markers.json', import.meta.url)));
  const backend = memoryBackend();
  for (const [hash, text] of Object.entries(sample.entries))
    await backend.set('sessions', hash, Buffer.from(text, 'base64url'));
  const keys = new Keyring([{ id: 'frozen', secret: Buffer.from(sample.key, 'hex') }]);
  const store = new SealedStore({
    serializer: new Serializer({ keys, now: () => sample.now }),
    backend,
    namespace: 'sessions',
  });
  const sessions = new SessionStore({ store });

  for (const id of [sample.replaced, sample.ended]) await sessions.set(id, { cookie: {}, late: 1 });
  expect(await sessions.all()).toEqual([]);
  const markerOf = async (id) =>
    (await store.records.read(store.records.keyOf(sessions.handleOf(id), 'session-marker'))).value;
  expect([await markerOf(sample.replaced), await markerOf(sample.ended)]).toEqual([
    { __sealpack: 'replaced', by: { handle: sessions.handleOf(sample.ended), user: 'ada' } },
    { __sealpack: 'ended', user: 'ada' },
  ]);
});
