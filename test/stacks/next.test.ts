// The files of docs/frameworks.md, beside a fixture that adds the edge runtime and a class.
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { openPage } from '../support/browser.js';
import { root } from '../support/setup.js';
import { BUILD_TIMEOUT, NEXT, NEXT_START, SEALPACK_KEYS, loginFiles, project, visitor } from './project.js';

const { attempt, folder, serve, write } = await project('test/stacks/fixtures/next');
const fromExample = (name) => readFileSync(join(root, 'examples/next-login', name), 'utf8');
for (const [name, code] of loginFiles(/^(?:lib|app(?!\/routes))\//)) write(name, code);
write('app/layout.tsx', fromExample('app/layout.tsx'));
write('package.json', { private: true });

const { compilerOptions, ...settings } = JSON.parse(fromExample('tsconfig.json'));
write('tsconfig.json', {
  ...settings,
  compilerOptions: { ...compilerOptions, experimentalDecorators: true },
});

const bare = await project();

describe.for(['turbopack', 'webpack'])('built by %s, with no key and no next.config', (bundler) => {
  beforeAll(async () => {
    rmSync(join(folder, '.next'), { recursive: true, force: true });
    const { status, stdout, stderr } = await attempt([NEXT, 'build', `--${bundler}`]);
    expect(status, stdout + stderr).toBe(0);
    // A warning names the file that caused it.
    expect(stdout + stderr).not.toContain('node_modules/sealpack');
  }, BUILD_TIMEOUT);

  test('server actions log in and out', async () => {
    const address = await serve(NEXT_START, { SEALPACK_KEYS });
    const page = await openPage(chromium);
    await page.goto(`${address}/account`);
    await page.getByLabel('Name').fill('Ada');
    await page.getByRole('button', { name: 'Log in' }).click();
    await page.getByRole('heading', { name: 'Hello, Ada' }).waitFor();
    await page.getByRole('button', { name: 'Log out' }).click();
    await page.getByLabel('Name').waitFor();
    expect(await page.context().cookies()).toEqual([]);
  });

  test('Node and the edge runtime share cookies and records', async () => {
    const visit = visitor(await serve(NEXT_START, { SEALPACK_KEYS }));
    const post = async (path, body) => JSON.parse((await visit(path, { method: 'POST', body })).text);
    const long = 'x'.repeat(5000);
    await post('/api/cart', long);
    await visit('/proxy/gift');
    const items = [long, 'gift from the edge', 'tea'];
    expect([await post('/api/cart', 'tea'), [...visit.cookies.keys()]]).toEqual([items, ['cart', 'cart.1']]);

    const { text: card } = await visit('/api/card');
    for (const visits of [1, 2])
      expect(await post('/api/edge', card)).toEqual({ runtime: 'edge', visits, number: '4242', items });
    await visit('/api/cart', { method: 'DELETE' });
    expect([...visit.cookies.keys()]).toEqual(['edge']);
  });

  test("the proxy logs in and out, and clears all of a cookie's parts", async () => {
    const address = await serve(NEXT_START, { SEALPACK_KEYS });
    const visit = visitor(address);
    await visit('/api/cart', { method: 'POST', body: 'x'.repeat(5000) });
    await visit('/proxy/login');
    expect([...visit.cookies.keys()]).toEqual(['sid']);
    const copy = { headers: { cookie: `sid=${visit.cookies.get('sid')}` } };
    expect((await visit('/proxy/user')).text).toBe('{"user":"Ada"}');
    await visit('/proxy/logout');
    expect([visit.cookies.size, (await visit('/proxy/user', copy)).text]).toEqual([0, '{}']);
  });

  test("the edge runtime's Buffer and Date are stored, and its console shows no secret", async () => {
    let log = '';
    const visit = visitor(await serve(NEXT_START, { SEALPACK_KEYS }, (printed) => (log = printed)));
    expect((await visit('/api/edge-values')).text).toBe('["6162",5]');
    await vi.waitFor(() => expect(log).toContain('The end.'), { timeout: 30_000 });
    expect(log.match(/holder: 'Ada', number: '\[encrypted\]'/g)).toHaveLength(2);
    expect(log).toContain("owner: 'Grace'");
    expect(log).toContain('secret: [hidden]');
    expect(log).not.toContain("'4242'");
  });

  test("a page reads a route handler's record, and a shared serializer works or says there are two copies", async () => {
    const visit = visitor(await serve(NEXT_START, { SEALPACK_KEYS }));
    const { record, clear, shared } = JSON.parse((await visit('/api/card')).text);
    expect([clear, shared]).toEqual([{ holder: 'Ada', number: '[encrypted]' }, 'one copy']);
    const { text } = await visit(`/card?record=${record}`);
    expect(text).toContain('<h1>4242</h1>');
    // Under webpack, this page and this handler share the module.
    expect(/<p>(.*?)<\/p>/.exec(text)[1]).toMatch(bundler === 'webpack' ? /^one copy$/ : /two copies/);
  });

  test('a server without the key writes no cookie', async () => {
    const visit = visitor(await serve(NEXT_START));
    const { status } = await visit('/api/cart', { method: 'POST', body: 'tea' });
    expect([status, visit.cookies.size]).toEqual([500, 0]);
  });
});

test('without the setting for decorators, the build names it', { timeout: BUILD_TIMEOUT }, async () => {
  bare.write('package.json', { private: true });
  bare.write('tsconfig.json', fromExample('tsconfig.json'));
  bare.write(
    'app/route.ts',
    `import { encrypted } from 'sealpack';
    class Card { @encrypted number = ''; }
    export const GET = () => Response.json(new Card());`,
  );
  const { status, stdout, stderr } = await bare.attempt([NEXT, 'build']);
  expect(status).toBe(1);
  expect(stdout + stderr).toMatch(/SealpackError.*experimentalDecorators/);
});
