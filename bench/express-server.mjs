// The login example on Redis, with one of the session stores. It answers each message with the CPU time it has used.
import { pathToFileURL } from 'node:url';
import { RedisStore } from 'connect-redis';
import { createClient } from 'redis';
import { loginApp } from '../examples/express-login/app.mjs';

const { url, release, namespace, withUserOf } = JSON.parse(process.argv[2]);
const client = await createClient({ url }).connect();

async function sealedSessions() {
  const load = (file) => import(pathToFileURL(`${release}/dist/${file}`));
  const { Keyring, Serializer, generateKey } = await load('index.js');
  const { SessionStore } = await load('integrations/express-session.js');
  const { SealedStore, redisBackend } = await load('store/index.js');
  const serializer = new Serializer({ keys: new Keyring([generateKey()]) });
  const store = new SealedStore({ serializer, backend: redisBackend(client), namespace });
  return new SessionStore({ store, ...(withUserOf && { userOf: (data) => data.user?.name }) });
}

const store = release ? await sealedSessions() : new RedisStore({ client });
const app = loginApp({ store, cookieSecret: 'only for this benchmark', password: 'demo' });
const server = app.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('message', () => process.send(process.cpuUsage()));
process.on('disconnect', () => process.exit());
