import { copyFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { chromium } from 'playwright-core';
import { expect, test } from 'vitest';
import { openPage } from '../support/browser.js';
import { listen } from '../support/setup.js';
import { NODE_20, consumer, tool } from './consumer.js';

const { folder, write, run } = await consumer();
copyFileSync(new URL('exchange.js', import.meta.url), join(folder, 'exchange.js'));
const IMPORTS = "import { exchange } from './exchange.js'; import given from './given.js';";
const bundle = (contents) =>
  buildSync({
    stdin: { contents: IMPORTS + contents, resolveDir: folder },
    bundle: true,
    format: 'esm',
    write: false,
  }).outputFiles[0].text;

/** Bun, Deno and Node load the installed package as it is. */
function onServer(command, ...parameters) {
  write(
    'main.js',
    `${IMPORTS} import { writeFileSync } from 'node:fs'; writeFileSync('result', await exchange(given));`,
  );
  return run(command, [...parameters, 'main.js'], {
    env: { DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' },
  }).then(() => run('cat', ['result']));
}

function onWorkerd(flags) {
  write('worker.js', bundle('export default { async test() { console.log(await exchange(given)); } };'));
  write(
    'worker.capnp',
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (services = [(name = "main", worker = (
      modules = [(name = "worker", esModule = embed "worker.js")], compatibilityDate = "2025-10-01", compatibilityFlags = ${JSON.stringify(flags)}))]);`,
  );
  return run(tool('.bin/workerd'), ['test', 'worker.capnp']);
}

async function onChromium() {
  const script = bundle('window.result = exchange(given);');
  const address = await listen(
    createServer(({ url }, response) => {
      // No eval, and no inline script.
      response
        .setHeader('Content-Security-Policy', "default-src 'self'")
        .setHeader('Content-Type', url === '/' ? 'text/html' : 'text/javascript');
      response.end(url === '/' ? '<script type="module" src="/main.js"></script>' : script);
    }),
  );
  const page = await openPage(chromium);
  await page.goto(address);
  return page.evaluate('window.result');
}

const RUNTIMES = {
  'Node 20': () => onServer(NODE_20, '--disallow-code-generation-from-strings'),
  'Node 22': () => onServer(tool('node22/bin/node')),
  Bun: () => onServer(tool('.bin/bun')),
  Deno: () => onServer(tool('.bin/deno'), 'run', '--allow-read', '--allow-write', '--allow-env'),
  workerd: () => onWorkerd([]),
  'workerd with nodejs_compat': () => onWorkerd(['nodejs_compat']),
  Chromium: onChromium,
};

async function exchangeOn(name, given) {
  write('given.js', `export default ${JSON.stringify(given)};`);
  return JSON.parse(await RUNTIMES[name]());
}

const fromAll = [];
let terms;

test.each(Object.keys(RUNTIMES))(
  '%s writes records of both suites, cookies, cells and sessions',
  async (name) => {
    const { written, entryPoints } = await exchangeOn(name, []);
    // Every runtime must find the rows that the first one wrote.
    terms ??= entryPoints.terms;
    expect(terms).toHaveLength(1);
    expect(entryPoints).toEqual({ cookie: 'value', cell: 'value', terms, devices: [1, 0] });
    expect(written).toHaveLength(8);
    fromAll.push(...written);
  },
);

test.each(Object.keys(RUNTIMES))("%s opens every runtime's records", async (name) => {
  const { matches } = await exchangeOn(name, fromAll);
  expect(matches).toEqual(Array.from({ length: 8 * Object.keys(RUNTIMES).length + 1 }, () => true));
});
