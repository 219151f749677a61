import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { projects as ormProjects } from './test/orms/vitest.config.js';

function project(name, test, alias = {}) {
  // The target makes esbuild compile standard decorators, which Node does not run.
  return {
    esbuild: { target: 'es2022' },
    resolve: { alias },
    test: { name, testTimeout: 60_000, hookTimeout: 120_000, ...test },
  };
}

// Each of these has its own package.json and run.sh, so that the root install stays light.
const SUITES = ['servers', 'models', 'stacks', 'recipes', 'everywhere'];

// These run three times: as on Node, as on Node without msgpackr's addon, and as on every other runtime.
const VALUES = ['test/graph/values*.test.ts', 'test/frozen.test.ts', 'test/record/*.test.ts'];
const PORTABLE = {
  '#msgpackr': 'msgpackr/index-no-eval',
  '#platform': fileURLToPath(new URL('src/base/platform-portable.ts', import.meta.url)),
};

export default defineConfig({
  test: {
    projects: [
      project('core', {
        include: ['test/**/*.test.ts'],
        exclude: ['**/node_modules/**', ...[...SUITES, 'orms'].map((suite) => `test/${suite}/**`)],
      }),
      project('no-addon', { include: VALUES, env: { MSGPACKR_NATIVE_ACCELERATION_DISABLED: 'true' } }),
      project('portable', { include: VALUES }, PORTABLE),
      ...SUITES.map((suite) =>
        project(suite, { include: [`test/${suite}/*.test.ts`], fileParallelism: false }),
      ),
      ...ormProjects,
    ],
  },
});
