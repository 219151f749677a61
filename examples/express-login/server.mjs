// node examples/express-login/server.mjs
// Variables: REDIS_URL (Redis in place of SQLite), PORT, PASSWORD, DATA (the folder for keys and database).
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import Database from 'libsql';
import { createClient } from 'redis';
import { Serializer } from 'sealpack';
import { SessionStore } from 'sealpack/express-session';
import { keyFile } from 'sealpack/node';
import { loginApp } from './app.mjs';

const {
  REDIS_URL,
  PORT = 3000,
  PASSWORD = 'demo',
  DATA = fileURLToPath(new URL('data', import.meta.url)),
} = process.env;

/** Makes a secret on the first start, so that the example runs with no set-up. */
function secretFile(name, prefix = '') {
  const path = join(DATA, name);
  mkdirSync(DATA, { recursive: true });
  if (!existsSync(path)) writeFileSync(path, prefix + randomBytes(32).toString('hex'), { mode: 0o600 });
  return path;
}

const client = REDIS_URL
  ? { redis: await createClient({ url: REDIS_URL }).on('error', console.error).connect() }
  : { sqlite: new Database(join(DATA, 'sessions.db')) };
const store = new SessionStore({
  ...client,
  // A key file can be rotated without a restart. Without this line, the keys come from SEALPACK_KEYS.
  serializer: new Serializer({ keys: keyFile(secretFile('app.keys', 'first:')) }),
  userOf: (data) => data.user?.name,
  maxLifetime: 30 * 86_400_000,
});

const cookieSecret = readFileSync(secretFile('cookie-secret'), 'utf8');
const server = loginApp({ store, cookieSecret, password: PASSWORD }).listen(PORT, '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`http://127.0.0.1:${server.address().port}`);
});
