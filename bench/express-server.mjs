// The login example on Redis, with one of the session stores. It answers each message with the CPU time it has used.
import { RedisStore } from 'connect-redis';
import { createClient } from 'redis';
import { Keyring, Serializer, generateKey } from '../dist/index.js';
import { SessionStore } from '../dist/integrations/express-session.js';
import { SealedStore, redisBackend } from '../dist/store/index.js';
import { loginApp } from '../examples/express-login/app.mjs';

const [kind, url] = process.argv.slice(2);
const client = await createClient({ url }).connect();

function sealedSessions(options) {
  const serializer = new Serializer({ keys: new Keyring([generateKey()]) });
  const store = new SealedStore({ serializer, backend: redisBackend(client), namespace: kind });
  return new SessionStore({ store, ...options });
}

const STORES = {
  'connect-redis': () => new RedisStore({ client }),
  sealpack: () => sealedSessions(),
  'sealpack with userOf': () => sealedSessions({ userOf: (data) => data.user?.name }),
};

const app = loginApp({ store: STORES[kind](), cookieSecret: 'only for this benchmark', password: 'demo' });
const server = app.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('message', () => process.send(process.cpuUsage()));
process.on('disconnect', () => process.exit());
