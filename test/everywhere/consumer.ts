// An empty project outside the checkout, with sealpack installed as a user would install it.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { output, root } from '../support/setup.js';

export const tool = (path) => join(root, 'test/everywhere/node_modules', path);
export const NODE_20 = tool('node20/bin/node');
export const TSC = join(root, 'node_modules/.bin/tsc');

/** Without `source`, it installs a freshly packed tarball. Call it at the top of a test file. */
export async function consumer(source) {
  const folder = mkdtempSync(join(tmpdir(), 'sealpack-user-'));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  const write = (name, text) => writeFileSync(join(folder, name), text);
  const run = (command, parameters, options) => output(command, parameters, { cwd: folder, ...options });
  const tarball = source
    ? undefined
    : join(
        folder,
        (await output('npm', ['pack', '--silent', '--pack-destination', folder])).trim().split('\n').at(-1),
      );
  write('package.json', '{ "type": "module", "private": true }');
  await run('npm', ['install', '--prefer-offline', source ?? tarball]);
  return { folder, tarball, write, run };
}

/** The code blocks of a page that are in this language. */
export function blocksOf(page, language) {
  return [...readFileSync(join(root, page), 'utf8').matchAll(/^```(\w*)\n([^]*?)^```$/gm)]
    .filter(([, tag]) => tag === language)
    .map(([, , code]) => code);
}

/** What the `// →` comments say that the code prints. */
export const promisedOutput = (code) =>
  [...code.matchAll(/\/\/ → (.*)/g)].map(([, line]) => `${line}\n`).join('');
