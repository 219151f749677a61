// A small application on SQLite: a store, a searchable column, and two tenants with a store and a column each.
import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'libsql';
import { SealedColumn } from '../../src/columns/index.js';
import { Keyring, Serializer, generateKey } from '../../src/index.js';
import { keyFile } from '../../src/node/index.js';
import { SealedStore, TenantKeys, sqliteBackend } from '../../src/store/index.js';
import { entryOf, key, scratchFolder } from '../support/setup.js';

export const searchKey = generateKey('s1');
export const NAMES = ['acme', 'globex'];

/** Writes a keyring as if that had been done a while ago, so that no test waits for it to settle. */
export function writeKeyring(path, ...keys) {
  writeFileSync(path, keys.map((each) => (typeof each === 'string' ? each : entryOf(each))).join('\n'));
  utimesSync(path, 1, 1);
}

export async function application({ cacheFor = 0 } = {}) {
  const file = join(scratchFolder(), 'app.keys');
  writeKeyring(file, key);
  const serializer = new Serializer({ keys: keyFile(file, { refreshEvery: 0 }) });
  const db = new Database(':memory:');
  db.exec(`CREATE TABLE users (id INTEGER PRIMARY KEY, email TEXT);
    CREATE TABLE contacts (id INTEGER PRIMARY KEY, tenant TEXT, phone TEXT)`);
  const storeOf = (namespace, own = serializer) =>
    new SealedStore({ serializer: own, backend: sqliteBackend(db), namespace });

  const keyBackend = sqliteBackend(new Database(':memory:'));
  const keyStore = new SealedStore({ serializer, backend: keyBackend, namespace: 'tenant-keys' });
  const tenants = new TenantKeys({ store: keyStore, cacheFor });
  const serializerOf = (name) => serializer.withKeys(tenants.keysOf(name));
  const notesOf = (name) => storeOf(`${name}/notes`, serializerOf(name));
  const emailWith = (options = {}) => ({
    sealed: new SealedColumn({
      serializer,
      name: 'users.email',
      search: { keys: new Keyring([searchKey]) },
      ...options,
    }),
    db,
    table: 'users',
    column: 'email',
    primaryKey: 'id',
  });
  const phoneOf = (name, options = {}) => ({
    sealed: new SealedColumn({
      serializer: serializerOf(name),
      name: 'contacts.phone',
      search: { keys: tenants.searchKeysOf(name) },
      ...options,
    }),
    db,
    table: 'contacts',
    column: 'phone',
    primaryKey: 'id',
    where: { tenant: name },
  });

  const sessions = storeOf('sessions');
  const email = emailWith();
  const addUser = (value) => db.prepare('INSERT INTO users (email) VALUES (?)').run(value);
  const addContact = (name, value) =>
    db.prepare('INSERT INTO contacts (tenant, phone) VALUES (?, ?)').run(name, value);
  await sessions.set('a', 'session');
  addUser(await email.sealed.seal('ada@example.com'));
  for (const name of NAMES) {
    await notesOf(name).set('a', `note of ${name}`);
    addContact(name, await phoneOf(name).sealed.seal(`phone of ${name}`));
  }

  const config = {
    keyring: file,
    stores: [sessions],
    columns: [email],
    tenants: {
      keys: tenants,
      list: () => NAMES,
      stores: (name) => [notesOf(name)],
      columns: (name) => [phoneOf(name)],
    },
  };
  return {
    config,
    file,
    db,
    serializer,
    sessions,
    email,
    tenants,
    keyStore,
    storeOf,
    serializerOf,
    notesOf,
    emailWith,
    phoneOf,
    addUser,
    addContact,
    withTenants: (changes) => ({ ...config, tenants: { ...config.tenants, ...changes } }),
    emails: () => db.prepare('SELECT email FROM users').pluck().all(),
    phones: () => db.prepare('SELECT phone FROM contacts').pluck().all(),
  };
}
