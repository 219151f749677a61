// One process of a fleet: node session-server.mjs BACKEND_URL NAMESPACE. It prints the addresses of its apps.
import { once } from 'node:events';
import { Passport } from 'passport';
import { Strategy } from 'passport-local';
import { Keyring, Serializer } from '../../dist/index.js';
import { SessionStore } from '../../dist/integrations/express-session.js';
import { SealedStore } from '../../dist/store/index.js';
import { raceApp, userOf } from '../sessions/race-app.mjs';
import { openBackend } from '../support/open-backend.mjs';

const [url, namespace] = process.argv.slice(2);
const serializer = new Serializer({ keys: Keyring.fromEnv() });
const store = new SealedStore({ serializer, backend: await openBackend(url), namespace });

const passport = new Passport().use(
  new Strategy((name, password, done) => done(null, name === password && { name })),
);
passport.serializeUser((user, done) => done(null, user.name));
passport.deserializeUser((name, done) => done(null, { name }));

const APPS = {
  'express-session': ['express', { resave: true, rolling: true }],
  passport: ['express', { passport }],
  '@fastify/session': ['fastify', {}],
};
const addresses = {};
for (const [name, [framework, options]] of Object.entries(APPS)) {
  const server = await raceApp(framework, new SessionStore({ store, userOf }), options);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  addresses[name] = `http://127.0.0.1:${server.address().port}`;
}
console.log(JSON.stringify(addresses));
// The pipe closes with the test, however that ends.
process.stdin.resume().on('end', () => process.exit());
