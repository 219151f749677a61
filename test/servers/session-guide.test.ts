// The recipes of docs/sessions.md, as they are written, on Redis.
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { afterAll, expect, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { programOf } from '../support/page-program.js';
import { entryOf, key, listen, root, sleep } from '../support/setup.js';

const ORIGIN = 'https://app.example';
const passwords = new Map();
vi.stubEnv('SEALPACK_KEYS', entryOf(key)).stubEnv('COOKIE_SECRET', 'made up').stubEnv('APP_ORIGIN', ORIGIN);
vi.stubGlobal('checkPassword', async (name, password) => {
  if (password !== (passwords.get(name) ?? 'old')) throw new Error('Wrong password.');
  return name;
});
vi.stubGlobal('setPassword', (name, password) => sleep(2).then(() => passwords.set(name, password)));
vi.stubGlobal('redeemResetToken', async (token) => token);

async function runGuide() {
  const page = readFileSync(join(root, 'docs/sessions.md'), 'utf8');
  const program = programOf([...page.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code))
    .replace('process.exit();', 'export { app, changePassword, redis, server, sessions, signIn, store };')
    .replace("'sealpack/express-session'", JSON.stringify(join(root, 'src/integrations/express-session.ts')))
    .replace("'sealpack/sessions'", JSON.stringify(join(root, 'src/sessions/index.ts')))
    .replaceAll('console.log(', 'void (');
  const folder = join(root, 'test/servers/.demo');
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'guide.js'), transformSync(program, { loader: 'ts' }).code);
  return import(join(folder, 'guide.js'));
}

const { app, changePassword, redis, server, sessions, signIn, store } = await runGuide();
app.get('/me', (request, response) => response.json({ ...request.session, cookie: undefined }));
afterAll(async () => {
  await store.clear();
  await (await sessions[Symbol.for('sealpack.store')]()).clear();
  redis.destroy();
});

function browser(address) {
  const visit = {
    cookie: '',
    me: async () => (await fetch(`${address}/me`, { headers: { cookie: visit.cookie } })).json(),
    async post(path, fields) {
      const [body, headers] = [new URLSearchParams(fields), { cookie: visit.cookie }];
      const response = await fetch(address + path, { method: 'POST', body, headers, redirect: 'manual' });
      await response.text();
      expect(response.status).toBe(302);
      visit.cookie = response.headers.getSetCookie()[0].split(';')[0];
      return visit;
    },
  };
  return visit;
}

const loggedIn = (address, name) => browser(address).post('/login', { name, password: 'old' });

test('in Express, a password change and a reset each leave only their own browser signed in', async () => {
  const address = await listen(server);
  const [laptop, phone, stolen] = [
    await loggedIn(address, 'ada'),
    await loggedIn(address, 'ada'),
    browser(address),
  ];
  stolen.cookie = laptop.cookie;
  await laptop.post('/password', { current: 'old', password: 'new' });
  expect([await laptop.me(), await phone.me(), await stolen.me()]).toEqual([{ userId: 'ada' }, {}, {}]);
  const tablet = await browser(address).post('/reset', { token: 'ada', password: 'newer' });
  expect([await tablet.me(), await laptop.me()]).toEqual([{ userId: 'ada' }, {}]);
});

test('with Sessions, a password change leaves only its own browser signed in, under a new id', async () => {
  const from = (response) =>
    new Request(ORIGIN, { headers: { cookie: response.headers.get('set-cookie').split(';')[0] } });
  const logIn = async () => from(await signIn(new Request(ORIGIN), 'bob'));
  const [laptop, phone] = [await logIn(), await logIn()];
  const changed = from(await changePassword(laptop, 'old', 'new'));
  const opened = await Promise.all([changed, laptop, phone].map((request) => sessions.open(request)));
  expect(opened.map(({ data }) => data)).toEqual([{ userId: 'bob' }, {}, {}]);
});

test('a WebSocket saves to the session, and is closed after a revocation', async () => {
  const address = await listen(server);
  const visit = await loggedIn(address, 'cy');
  const connect = (cookie, origin) => new WebSocket(address, { headers: { cookie }, origin });
  for (const [cookie, origin] of [
    ['', ORIGIN],
    [visit.cookie, 'https://other.example'],
  ])
    await expect(once(connect(cookie, origin), 'open')).rejects.toThrow('socket hang up');

  const socket = connect(visit.cookie, ORIGIN);
  await once(socket, 'open');
  for (const room of ['lobby', 'help', 'lobby']) {
    socket.send(room);
    expect([String((await once(socket, 'message'))[0]), await visit.me()]).toEqual([
      'joined',
      { userId: 'cy', room },
    ]);
  }
  await store.revoke('cy');
  socket.send('help');
  expect((await once(socket, 'close'))[0]).toBe(1008);
});
