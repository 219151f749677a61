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
    expect([await page.textContent('h1'), await usage()]).toEqual(['Hello, <b>ada</b>', { first: 1 }]);

    await sealpack('keys', 'add', '--file', ring, '--id', 'second');
    await sleep(300);
    await sealpack('store', 'rotate', url, '--namespace', 'sessions', '--keys', ring);
    await sealpack('keys', 'remove', '--file', ring, 'first');
    await sleep(300);
    await press('Count: 1');
    expect([await page.textContent('h1'), await usage()]).toEqual(['Hello, <b>ada</b>', { second: 1 }]);

    await press('Log out');
    expect([await page.textContent('h1'), await usage()]).toEqual(['Log in', {}]);
  },
);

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
