// The login example on Redis, with sealpack's session store or with plain connect-redis.
import { RedisStore } from 'connect-redis';
import { createClient } from 'redis';
import { SessionStore } from '../dist/integrations/express-session.js';
import { SealedStore, redisBackend } from '../dist/store/index.js';
import { loginApp } from '../examples/express-login/app.mjs';
import { serializerWith } from './workloads.mjs';

const [kind, url] = process.argv.slice(2);
const client = await createClient({ url }).connect();
const store =
  kind === 'sealpack'
    ? new SessionStore({
        store: new SealedStore({
          serializer: serializerWith(),
          backend: redisBackend(client),
          namespace: 'sessions',
        }),
      })
    : new RedisStore({ client });
const server = loginApp({ store, cookieSecret: 'only for this benchmark', password: 'demo' }).listen(
  0,
  '127.0.0.1',
  () => process.send(server.address().port),
);
