// Tells `sealpack status`, `reencrypt` and `keys remove` every place where the tour keeps encrypted data.
import { defineConfig } from 'sealpack/config';
import { KEY_FILE, openApp } from './app.js';

const { db, profiles, sessions, tokens, email, tenants } = openApp();

export default defineConfig({
  keyring: KEY_FILE,
  stores: [profiles, sessions, tokens],
  columns: [{ sealed: email, db, table: 'users', column: 'email', primaryKey: 'id' }],
  tenants: { keys: tenants, list: ['south'] },
});
