import { defineConfig } from 'vitest/config';

function project(name, test) {
  // The target makes esbuild compile standard decorators, which Node does not run.
  return {
    esbuild: { target: 'es2022' },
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
      // msgpackr decodes strings differently without its native addon.
      project('core-without-addon', {
        include: ['test/graph/values.test.ts', 'test/frozen.test.ts'],
        env: { MSGPACKR_NATIVE_ACCELERATION_DISABLED: 'true' },
      }),
      ...SUITES.map((suite) =>
        project(suite, { include: [`test/${suite}/*.test.ts`], fileParallelism: false }),
      ),
    ],
  },
});
