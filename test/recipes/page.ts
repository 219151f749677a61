// Compiles and runs one section of docs/recipes.md against the packed package, followed by a test's own code.
import { mkdirSync, readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { TSC, consumer, promisedOutput } from '../everywhere/consumer.js';
import { programOf } from '../support/page-program.js';
import { entryOf, key, root } from '../support/setup.js';

const page = readFileSync(join(root, 'docs/recipes.md'), 'utf8');
const sections = page.split(/^## /m).slice(1);
const blocksIn = (text) => [...text.matchAll(/^```ts\n([^]*?)^```$/gm)].map(([, code]) => code);

/** For a test's code: a read's value as JSON, or its error's code and path. */
export const OUTCOME = `const outcome = (reading: Promise<unknown>) =>
  reading.then((value) => JSON.stringify(value), (error) => [error.code, error.path].join(' ').trim());`;

export const headings = sections.map((section) => section.split('\n')[0]);
const SET_UP = headings.indexOf('A class and a serializer');

/** A section's code blocks, after those of the set-up if that comes before it. */
export function examplesOf(heading) {
  const index = headings.indexOf(heading);
  return (index > SET_UP ? [SET_UP, index] : [index]).flatMap((each) => blocksIn(sections[each]));
}

/** A project in `app/` with the packed package. Call it at the top of a test file. */
export async function recipeProject() {
  const { folder, write, run } = await consumer();
  // The recipes' packages sit one folder below sealpack, as in a workspace.
  const cwd = join(folder, 'app');
  mkdirSync(join(cwd, 'node_modules'), { recursive: true });
  const installed = join(root, 'test/recipes/node_modules');
  for (const name of readdirSync(installed))
    symlinkSync(join(installed, name), join(cwd, 'node_modules', name));
  return { cwd, write, run };
}

/** Call it at the top of a test file. */
export async function recipes() {
  const { cwd, write, run } = await recipeProject();

  /** Returns what `code` prints, after checking what the page says that its own examples print. */
  return async function follow(heading, code = '', { env, edit = (text) => text } = {}) {
    const examples = examplesOf(heading).map(edit);
    write('app/page.ts', programOf([...examples, code]));
    const settings = '--strict --skipLibCheck --types node --target es2022 --module nodenext';
    await run(TSC, [...settings.split(' '), 'page.ts'], { cwd });
    const printed = await run(process.execPath, ['page.js'], {
      cwd,
      env: { SEALPACK_KEYS: entryOf(key), ...env },
    });
    const promised = promisedOutput(examples.join('\n')).split('\n').slice(0, -1);
    // pino writes later than console.log does, so the order is not compared.
    const lines = printed.split('\n').slice(0, -1);
    for (const line of promised) {
      expect(lines).toContain(line);
      lines.splice(lines.indexOf(line), 1);
    }
    return lines;
  };
}
