import { defineConfig } from 'vitest/config';

function project(name, test) {
  // The target makes esbuild compile standard decorators, which Node does not run.
  return {
    esbuild: { target: 'es2022' },
    test: { name, testTimeout: 60_000, hookTimeout: 120_000, ...test },
  };
}

export default defineConfig({
  test: {
    projects: [
      project('core', {
        include: ['test/**/*.test.ts'],
        exclude: ['**/node_modules/**', 'test/servers/**', 'test/everywhere/**'],
      }),
      // msgpackr decodes strings differently without its native addon.
      project('core-without-addon', {
        include: ['test/graph/values.test.ts', 'test/frozen.test.ts'],
        env: { MSGPACKR_NATIVE_ACCELERATION_DISABLED: 'true' },
      }),
      project('servers', { include: ['test/servers/*.test.ts'], fileParallelism: false }),
      project('everywhere', { include: ['test/everywhere/*.test.ts'], fileParallelism: false }),
    ],
  },
});
