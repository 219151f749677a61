// What an application sets up once: its classes, a serializer, and the places where it keeps encrypted data.
import Database from 'libsql';
import { Serializer, encrypted, serializable } from 'sealpack';
import { SealedColumn } from 'sealpack/columns';
import { keyFile } from 'sealpack/node';
import { Sessions } from 'sealpack/sessions';
import { SealedStore, TenantKeys, TokenCache, sqliteBackend } from 'sealpack/store';

export const FOLDER = '.demo';
export const KEY_FILE = `${FOLDER}/app.keys`;
export const SEARCH_KEY_FILE = `${FOLDER}/search.keys`;
export const DATABASE = `${FOLDER}/app.db`;

@serializable('Profile')
export class Profile {
  userId = 42;
  roles = new Set(['editor']);
  signedInAt = new Date();
  @encrypted payload: unknown;
}

export function openApp() {
  const db = new Database(DATABASE, { timeout: 5000 });
  const serializer = new Serializer({ keys: keyFile(KEY_FILE), allow: [Profile], strict: true });
  const backend = sqliteBackend(db);
  return {
    db,
    serializer,
    profiles: new SealedStore<Profile>({ serializer, backend, namespace: 'profiles' }),
    sessions: new Sessions<{ user: string }>({ sqlite: db, serializer, userOf: (data) => data.user }),
    tokens: new TokenCache<string>({ sqlite: db, serializer }),
    email: new SealedColumn<string>({
      serializer,
      name: 'users.email',
      search: { keys: keyFile(SEARCH_KEY_FILE), normalize: (address) => address.toLowerCase() },
    }),
    tenants: new TenantKeys({ store: new SealedStore({ serializer, backend, namespace: 'tenants' }) }),
  };
}

export type App = ReturnType<typeof openApp>;
