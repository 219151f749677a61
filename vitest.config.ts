import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

// The Drizzle adapter imports its peer, which only test/orms installs.
const alias = {
  'drizzle-orm': fileURLToPath(new URL('test/orms/node_modules/drizzle-orm', import.meta.url)),
};

function project(name, test) {
  // The target makes esbuild compile standard decorators, which Node does not run.
  return {
    esbuild: { target: 'es2022' },
    resolve: { alias: name === 'orms' ? alias : {} },
    test: { name, testTimeout: 60_000, hookTimeout: 120_000, ...test },
  };
}

// Each of these has its own package.json and run.sh, so that the root install stays light.
const SUITES = ['servers', 'models', 'orms', 'stacks', 'recipes', 'everywhere'];

export default defineConfig({
  test: {
    projects: [
      project('core', {
        include: ['test/**/*.test.ts'],
        exclude: ['**/node_modules/**', ...SUITES.map((suite) => `test/${suite}/**`)],
      }),
      ...SUITES.map((suite) =>
        project(suite, { include: [`test/${suite}/*.test.ts`], fileParallelism: false }),
      ),
    ],
  },
});
