// What an application sets up once: its classes, a serializer and its stores.
import Database from 'libsql';
import { Serializer, encrypted, serializable } from 'sealpack';
import { keyFile } from 'sealpack/node';
import { SealedStore, TokenCache, sqliteBackend } from 'sealpack/store';

export const FOLDER = '.demo';
export const KEY_FILE = `${FOLDER}/app.keys`;
export const DATABASE = `${FOLDER}/app.db`;

@serializable('Session')
export class Session {
  userId = 42;
  roles = new Set(['editor']);
  signedInAt = new Date();
  @encrypted payload: unknown;
}

export function openApp() {
  const db = new Database(DATABASE);
  const backend = sqliteBackend(db);
  const serializer = new Serializer({ keys: keyFile(KEY_FILE), allow: [Session] });
  const sessions = new SealedStore<Session>({ serializer, backend, namespace: 'sessions' });
  const tokenStore = new SealedStore({ serializer, backend, namespace: 'tokens' });
  return {
    db,
    backend,
    serializer,
    sessions,
    tokenStore,
    tokens: new TokenCache<string>({ store: tokenStore }),
  };
}

export type App = ReturnType<typeof openApp>;
