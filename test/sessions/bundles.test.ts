import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { output, root, scratchFolder } from '../support/setup.js';

const APP = `
import express from 'express';
import session from 'express-session';
import { Keyring, Serializer, generateKey } from './src/index.ts';
import { SessionStore } from './src/integrations/express-session.ts';
import { SealedStore, memoryBackend } from './src/store/index.ts';

const serializer = new Serializer({ keys: new Keyring([generateKey()]) });
const store = new SealedStore({ serializer, backend: memoryBackend(), namespace: 's' });
const serve = () =>
  new Promise((resolve) => {
    const server = express()
      .use(session({ store: new SessionStore({ store }), secret: 's', resave: false, saveUninitialized: false }))
      .get('/', ({ session }, response) => response.json((session.count = (session.count ?? 0) + 1)))
      .listen(0, '127.0.0.1', () => resolve('http://127.0.0.1:' + server.address().port));
  });

Promise.all([serve(), serve()]).then(async ([address, restarted]) => {
  const first = await fetch(address);
  const headers = { cookie: first.headers.getSetCookie()[0].split(';')[0] };
  const counts = [await first.json()];
  for (const each of [address, restarted]) counts.push(await (await fetch(each, { headers })).text());
  console.log(counts.join());
  process.exit();
});`;

test('an Express app runs as one file, also when its first request has a session', async () => {
  const folder = scratchFolder();
  const outfile = join(folder, 'app.cjs');
  await build({ stdin: { contents: APP, resolveDir: root }, bundle: true, platform: 'node', outfile });
  expect(await output(process.execPath, [outfile], { cwd: folder, env: { NODE_PATH: '' } })).toBe('1,2,3\n');
});
