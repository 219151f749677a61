import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** Gives the tests, and the adapters in src, the ORMs that are installed in one folder. */
const ormsFrom = (folder) => ({
  name: 'orm-versions',
  enforce: 'pre',
  resolveId(id) {
    if (!/^(typeorm|drizzle-orm|drizzle-kit)(\/|$)/.test(id)) return null;
    return this.resolve(id, here(`${folder}/package.json`));
  },
});

const project = (name, folder, database, include, exclude = []) => ({
  esbuild: { target: 'es2022' },
  plugins: [ormsFrom(folder)],
  test: {
    name,
    root: here('../..'),
    include: include.map((prefix) => `test/orms/${prefix}*.test.ts`),
    exclude: ['**/node_modules/**', ...exclude.map((prefix) => `test/orms/${prefix}*`)],
    provide: { database, otherVersions: folder !== '.' },
    testTimeout: 60_000,
    hookTimeout: 120_000,
    fileParallelism: false,
  },
});

const ADAPTERS = ['typeorm', 'drizzle', 'prisma'];

// A file that is named after an ORM runs for each of its versions on each database. The rest run once.
export const projects = [
  project('orms', '.', 'postgres', [''], ADAPTERS),
  ...['postgres', 'sqlite', 'mysql'].flatMap((database) => [
    project(`orms-${database}`, '.', database, ADAPTERS),
    project(`orms-other-${database}`, 'other-versions', database, ['typeorm', 'drizzle']),
  ]),
];

export default defineConfig({ test: { projects } });
