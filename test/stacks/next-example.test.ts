import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { beforeAll, expect, test } from 'vitest';
import { openPage } from '../support/browser.js';
import { holds, root } from '../support/setup.js';
import { BUILD_TIMEOUT, NEXT, NEXT_START, project } from './project.js';

const { folder, node, serve } = await project('examples/next-login');

beforeAll(() => node([NEXT, 'build']), BUILD_TIMEOUT);

test('the example asks for the versions that it is tested with', () => {
  const manifestIn = (path) => JSON.parse(readFileSync(join(path, 'package.json'), 'utf8'));
  const { dependencies, devDependencies } = manifestIn(folder);
  const { sealpack, ...others } = { ...dependencies, ...devDependencies };
  expect(manifestIn(join(root, 'test/stacks')).dependencies).toMatchObject(others);
});

test('the build needs no key', () => {
  const made = ['.next/BUILD_ID', '.env.local'].filter((name) => existsSync(join(folder, name)));
  expect(made).toEqual(['.next/BUILD_ID']);
});

test('a browser logs in and out, and signs out everywhere', { timeout: 180_000 }, async () => {
  await node(['make-key.js']);
  const address = await serve(NEXT_START);
  const laptop = await openPage(chromium);
  const phone = await laptop.context().browser().newPage();
  const press = (page, name) => page.getByRole('button', { name }).click();
  const shows = (page, text) => page.getByText(text, { exact: true }).first().waitFor();
  const cookieOf = async (page) => (await page.context().cookies())[0];
  const me = ({ value }) => fetch(`${address}/api/me`, { headers: { cookie: `sid=${value}` } });
  async function logIn(page, password) {
    await page.goto(address);
    expect(page.url()).toBe(`${address}/login`);
    await page.getByLabel('Name').fill('<b>Lovelace</b>');
    await page.getByLabel('Password').fill(password);
    await press(page, 'Log in');
  }

  await logIn(laptop, 'wrong');
  await shows(laptop, 'Wrong name or password.');
  expect(await cookieOf(laptop)).toBeUndefined();

  await logIn(laptop, 'demo');
  await shows(laptop, 'Hello, <b>Lovelace</b>');
  const first = await cookieOf(laptop);
  expect(first).toMatchObject({ name: 'sid', httpOnly: true, secure: true, sameSite: 'Lax' });
  expect(await (await me(first)).json()).toMatchObject({ user: '<b>Lovelace</b>' });
  const database = readFileSync(join(folder, 'sessions.db'));
  expect(['sessions', 'Lovelace', first.value].map((text) => holds(database, text))).toEqual([
    true,
    false,
    false,
  ]);

  await press(laptop, 'Log out');
  await laptop.waitForURL('**/login');
  expect([await cookieOf(laptop), (await me(first)).status]).toEqual([undefined, 401]);

  await logIn(laptop, 'demo');
  await shows(laptop, 'Devices: 1');
  await logIn(phone, 'demo');
  await shows(phone, 'Devices: 2');
  await press(phone, 'Sign out everywhere');
  await phone.waitForURL('**/login');
  await laptop.reload();
  expect(laptop.url()).toBe(`${address}/login`);
});
