import { mkdirSync } from 'node:fs';
import Database from 'libsql';
import { Keyring, Serializer } from 'sealpack';
import { Sessions } from 'sealpack/sessions';
import { SealedStore, sqliteBackend } from 'sealpack/store';

const DAY = 86_400_000;

function openStore() {
  mkdirSync('data', { recursive: true });
  return new SealedStore({
    serializer: new Serializer({ keys: Keyring.fromEnv() }),
    backend: sqliteBackend(new Database('data/sessions.db')),
    namespace: 'sessions',
  });
}

export const sessions = new Sessions<{ user: string; since: Date }>({
  // Called at the first request, so the build needs no key and makes no database.
  store: openStore,
  ttl: DAY,
  maxLifetime: 30 * DAY,
  userOf: (data) => data.user,
  // Safari keeps no secure cookie from a development server without HTTPS.
  cookie: { secure: process.env.NODE_ENV === 'production' },
});
