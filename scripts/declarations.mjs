// Types for `import` and for `require`. They are declared once, as CommonJS, which both can read: TypeScript would
// take two declarations of a class with #private members for two classes.
import { readFileSync, readdirSync } from 'node:fs';
import { posix, sep } from 'node:path';
import { save } from './save.mjs';

const { dirname, join, relative } = posix;

/** An ORM may have separate types for `import` and `require`, so its adapter is declared for each. */
const ADAPTER = /^integrations\/(?:typeorm|drizzle|prisma)\//;

/** How the ES declaration `from` names the CommonJS declaration of `module`. */
function sharedPath(from, module) {
  return `./${relative(dirname(from), join('cjs', module))}`.replace('./../', '../');
}

function withSharedImports(file, text) {
  return text.replace(/(?<=(?:from |import\()['"])\.[^'"]+/g, (specifier) => {
    const module = join(dirname(file), specifier);
    return ADAPTER.test(module) ? specifier : sharedPath(file, module);
  });
}

export function writeDeclarations(compiled, libraries) {
  const files = readdirSync(compiled, { recursive: true })
    .map((file) => file.replaceAll(sep, '/'))
    .filter((file) => file.endsWith('.d.ts') && !file.startsWith('cli/'));
  for (const file of files) {
    const text = readFileSync(join(compiled, file), 'utf8');
    save(join('dist/cjs', file), text);
    if (ADAPTER.test(file)) save(join('dist', file), withSharedImports(file, text));
  }
  for (const entry of libraries.filter((name) => !ADAPTER.test(name)))
    save(`dist/${entry}.d.ts`, `export * from '${sharedPath(entry, `${entry}.js`)}';\n`);
}
