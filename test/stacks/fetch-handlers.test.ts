// The Hono and React Router files of docs/frameworks.md, on real servers.
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { beforeAll, describe, expect, test } from 'vitest';
import { SEALPACK_KEYS, loginFiles, project, visitor } from './project.js';

const { folder, node, serve, write } = await project();
for (const [name, code] of loginFiles(/^(?:lib\/|app\/routes\/|hono)/)) write(name, code);

write('package.json', { type: 'module', dependencies: { '@react-router/node': '*', isbot: '*' } });

const listen = (handler) => `
  import { serve } from '@hono/node-server';
  serve({ fetch: ${handler}, hostname: '127.0.0.1', port: 0 }, ({ port }) => console.log('http://127.0.0.1:' + port));`;

/** Each leaves a server in server.js. */
const BUILDS = {
  Hono() {
    buildSync({
      stdin: { contents: `import { app } from './hono.ts'; ${listen('app.fetch')}`, resolveDir: folder },
      outfile: join(folder, 'server.js'),
      bundle: true,
      format: 'esm',
      packages: 'external',
    });
  },
  async 'React Router'() {
    write(
      'vite.config.js',
      "import { reactRouter } from '@react-router/dev/vite'; export default { plugins: [reactRouter()] };",
    );
    write('app/root.js', "export { Outlet as default } from 'react-router';");
    write(
      'app/routes.js',
      "export default ['account', 'login', 'logout'].map((path) => ({ path, file: `routes/${path}.ts` }));",
    );
    write(
      'server.js',
      `import { createRequestHandler } from 'react-router';
      import * as build from './build/server/index.js';
      ${listen('(request) => createRequestHandler(build)(request)')}`,
    );
    await node(['node_modules/.bin/react-router', 'build']);
  },
};

test('the files compile', async () => {
  write('tsconfig.json', {
    compilerOptions: {
      strict: true,
      noEmit: true,
      skipLibCheck: true,
      target: 'es2022',
      module: 'preserve',
      types: ['node'],
    },
  });
  expect(await node(['node_modules/typescript/bin/tsc'])).toBe('');
});

describe.for(Object.keys(BUILDS))('%s', (framework) => {
  beforeAll(() => BUILDS[framework]());

  test('a login gets a new id that another process knows, and a logout ends every copy of the cookie', async () => {
    const [first, second] = await Promise.all([1, 2].map(() => serve(['server.js'], { SEALPACK_KEYS })));
    const visit = visitor(first);
    const post = (path, fields) =>
      visit(path, { method: 'POST', body: new URLSearchParams(fields), headers: { origin: first } });
    const withId = (id) => visitor(second)('/account', { headers: { cookie: `sid=${id}` } });
    const turnedAway = { status: 302, location: '/login' };

    expect([await visit('/account'), visit.cookies.size]).toMatchObject([turnedAway, 0]);
    await post('/login', { name: 'Grace' });
    const asGrace = visit.cookies.get('sid');
    await post('/login', { name: 'Ada' });
    const beforeSecondLogin = visit.cookies.get('sid');
    await post('/login', { name: 'Ada' });
    const id = visit.cookies.get('sid');
    expect((await visit('/account')).text).toContain('Hello, Ada');
    expect((await withId(id)).text).toContain('Hello, Ada');
    for (const former of [asGrace, beforeSecondLogin]) expect(await withId(former)).toMatchObject(turnedAway);

    await post('/logout');
    expect([await withId(id), visit.cookies.size]).toMatchObject([turnedAway, 0]);
  });
});
