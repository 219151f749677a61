// The recipe's two files in a real SvelteKit application, type-checked, built and asked through its server.
import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { TSC } from '../everywhere/consumer.js';
import { entryOf, key } from '../support/setup.js';
import { examplesOf, recipeProject } from './page.js';

const { cwd, write, run } = await recipeProject();
const recipe = Object.fromEntries(examplesOf('SvelteKit').map((code) => [/^\/\/ (.+)/.exec(code)[1], code]));
const FILES = {
  ...recipe,
  'package.json': '{ "type": "module" }',
  'svelte.config.js': 'export default {};',
  'vite.config.js':
    "import { sveltekit } from '@sveltejs/kit/vite'; export default { plugins: [sveltekit()], cacheDir: '.vite' };",
  'src/app.html': '<head>%sveltekit.head%</head><body><div>%sveltekit.body%</div></body>',
  'src/routes/+page.svelte': "<script>let { data } = $props();</script><h1>{data.user ?? 'nobody'}</h1>",
  'src/lib/server/authenticate.ts':
    "export const authenticate = async (form: FormData) => String(form.get('name'));",
  'visit.js': `
    import { Server } from './.svelte-kit/output/server/index.js';
    import { manifest } from './.svelte-kit/output/server/manifest.js';
    const server = new Server(manifest);
    await server.init({ env: process.env });
    const origin = 'https://127.0.0.1';
    const ask = (path, cookie, init) => server.respond(
      new Request(origin + path, { ...init, headers: { origin, cookie, accept: 'text/html' } }),
      { getClientAddress: () => '127.0.0.1' },
    );
    const post = (action, cookie) => ask('/?/' + action, cookie, { method: 'POST', body: new URLSearchParams({ name: 'ada' }) });
    const userOf = async (cookie) => /<h1>(.*?)</.exec(await (await ask('/', cookie)).text())[1];
    const [setCookie] = (await post('login', '')).headers.getSetCookie();
    const [cookie] = setCookie.split(';');
    console.log(await userOf(''), await userOf(cookie), /HttpOnly/.test(setCookie));
    await post('logout', cookie);
    console.log(await userOf(cookie));
    process.exit();`,
};

test("SvelteKit's cookies type-check as a jar, the build needs no key, and a user logs in and out", async () => {
  for (const [path, code] of Object.entries(FILES)) {
    mkdirSync(dirname(join(cwd, path)), { recursive: true });
    write(`app/${path}`, code);
  }
  const settings = '--noEmit --strict --skipLibCheck --types node --target es2022 --module nodenext';
  await run(TSC, [...settings.split(' '), ...Object.keys(recipe)], { cwd });
  await run(process.execPath, ['node_modules/vite/bin/vite.js', 'build'], {
    cwd,
    env: { SEALPACK_KEYS: undefined, NODE_ENV: 'production' },
  });
  const printed = await run(process.execPath, ['visit.js'], { cwd, env: { SEALPACK_KEYS: entryOf(key) } });
  expect(printed).toBe('nobody ada true\nnobody\n');
}, 180_000);
