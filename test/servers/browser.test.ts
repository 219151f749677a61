import { createServer } from 'node:http';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { expect, test } from 'vitest';
import { SealedCookie } from '../../src/integrations/cookie.js';
import { openPage } from '../support/browser.js';
import { cliPath, listen, output, scratchFolder, serializerFor, sleep, start } from '../support/setup.js';

test.each([
  ['SQLite', ''],
  ['Redis', process.env.REDIS_URL],
])(
  'the login example on %s: log in, restart, rotate the key, still logged in, log out',
  async (_name, REDIS_URL) => {
    const DATA = scratchFolder();
    const [ring, url] = [join(DATA, 'app.keys'), REDIS_URL || `sqlite:${join(DATA, 'sessions.db')}`];
    const sealpack = (...parameters) => output(process.execPath, [cliPath, ...parameters]);
    const usage = async () =>
      JSON.parse(await sealpack('store', 'usage', url, '--namespace', 'sessions', '--json'));
    const serve = () => start('examples/express-login/server.mjs', [], { DATA, REDIS_URL, PORT: '0' });
    const page = await openPage(chromium);
    const press = (name) =>
      Promise.all([page.waitForEvent('load'), page.getByRole('button', { name }).click()]);

    const first = serve();
    await page.goto(await first.line());
    await page.getByLabel('Name').fill('<b>ada</b>');
    await page.getByLabel('Password').fill('demo');
    await press('Log in');
    expect(await page.textContent('h1')).toBe('Hello, <b>ada</b>');
    await press('Count: 0');

    await first.kill();
    await page.goto(await serve().line());
    // The session, and its user's list.
    expect([await page.textContent('h1'), await usage()]).toEqual(['Hello, <b>ada</b>', { first: 2 }]);

    await sealpack('keys', 'add', '--file', ring, '--id', 'second');
    await sleep(300);
    await sealpack('store', 'rotate', url, '--namespace', 'sessions', '--keys', ring);
    await sealpack('keys', 'remove', '--file', ring, 'first');
    await sleep(300);
    await press('Count: 1');
    expect([await page.textContent('h1'), await usage()]).toEqual(['Hello, <b>ada</b>', { second: 2 }]);

    await press('Log out');
    // Only the logout's marker is left.
    expect([await page.textContent('h1'), await usage()]).toEqual(['Log in', { second: 1 }]);
  },
);

test('the page of devices signs out one device, the others, and all', async () => {
  const environment = { DATA: scratchFolder(), REDIS_URL: '', PORT: '0' };
  const address = await start('examples/express-login/server.mjs', [], environment).line();
  const browser = (await openPage(chromium)).context().browser();
  const press = (page, target) => Promise.all([page.waitForEvent('load'), target.click()]);
  const pressButton = (page, name) => press(page, page.getByRole('button', { name, exact: true }));
  async function logIn(name, userAgent) {
    const page = await browser.newPage({ userAgent });
    await page.goto(address);
    await page.getByLabel('Name').fill(name);
    await page.getByLabel('Password').fill('demo');
    await pressButton(page, 'Log in');
    return page;
  }
  const isLoggedIn = async (page) => {
    await page.goto(address);
    return (await page.textContent('h1')) !== 'Log in';
  };
  const [laptop, phone, tablet] = [
    await logIn('ada', 'Laptop'),
    await logIn('ada', '<i>Phone</i>'),
    await logIn('ada', 'Tablet'),
  ];
  const other = await logIn('bob', 'Laptop');
  const listed = () => laptop.locator('tbody td:first-child').allTextContents();

  await press(laptop, laptop.getByRole('link', { name: 'Devices' }));
  expect(await listed()).toEqual(['Laptop', '<i>Phone</i>', 'Tablet']);
  expect(await laptop.getByRole('row', { name: 'This device' }).textContent()).toContain('Laptop');
  await press(laptop, laptop.getByRole('row', { name: 'Phone' }).getByRole('button'));
  expect([await listed(), await isLoggedIn(phone), await isLoggedIn(tablet)]).toEqual([
    ['Laptop', 'Tablet'],
    false,
    true,
  ]);

  await pressButton(laptop, 'Sign out the others');
  expect([await listed(), await isLoggedIn(tablet)]).toEqual([['Laptop'], false]);

  const desktop = await logIn('ada', 'Desktop');
  await pressButton(laptop, 'Sign out everywhere');
  expect(await Promise.all([laptop, desktop, other].map(isLoggedIn))).toEqual([false, false, true]);
});

test('Chromium sends a stale cookie first, and keeps one for the browser session only', async () => {
  const cookie = new SealedCookie({
    serializer: serializerFor(),
    name: 'sid',
    ttl: 60_000,
    persistent: false,
  });
  const address = await listen(
    createServer(async ({ url, headers }, response) => {
      if (url === '/')
        response.setHeader('Set-Cookie', [
          'sid=stale; Path=/app; Max-Age=60',
          ...(await cookie.write('ada')),
        ]);
      response.end(`${headers.cookie?.slice(0, 9)} ${(await cookie.read(headers.cookie)).value}`);
    }),
  );
  const page = await openPage(chromium);
  await page.goto(address);
  await page.goto(`${address}/app`);
  expect(await page.textContent('body')).toBe('sid=stale ada');
  expect((await page.context().cookies()).find(({ path }) => path === '/').expires).toBe(-1);
});

test('Chromium keeps a split cookie, hides it from scripts, and drops its stale parts', async () => {
  const cookie = new SealedCookie({ serializer: serializerFor(), name: '__Host-sid', ttl: 60_000 });
  const address = await listen(
    createServer(async ({ url, headers }, response) => {
      const length = Number(url.slice(1));
      if (length >= 0)
        response.setHeader(
          'Set-Cookie',
          length ? await cookie.write('x'.repeat(length), headers.cookie) : cookie.clear(headers.cookie),
        );
      const { status, value } = await cookie.read(headers.cookie);
      response.end(`${status} ${value?.length}`);
    }),
  );
  const page = await openPage(chromium);
  for (const [length, parts, read] of [
    [9000, 4, 'valid 9000'],
    [10, 1, 'valid 10'],
    [5000, 2, 'valid 5000'],
    [0, 0, 'absent undefined'],
  ]) {
    await page.goto(`${address}/${length}`);
    await page.goto(`${address}/read`);
    expect([
      await page.textContent('body'),
      (await page.context().cookies()).length,
      await page.evaluate('document.cookie'),
    ]).toEqual([read, parts, '']);
  }
});
