// The fixture has the compiler and Jest settings of a NestJS 11 starter.
import { expect, test } from 'vitest';
import { SEALPACK_KEYS, filesOf, project } from './project.js';

const { attempt, node, serve, write } = await project('test/stacks/fixtures/nest');
write('src/sealpack.module.ts', filesOf('docs/frameworks.md')['src/sealpack.module.ts']);

test('a NestJS starter runs its test', { timeout: 180_000 }, async () => {
  const { status, stderr } = await attempt(['node_modules/jest/bin/jest.js', '--runInBand']);
  expect([status, stderr]).toEqual([0, expect.stringContaining('1 passed')]);
});

test('a NestJS starter builds and serves', { timeout: 180_000 }, async () => {
  await node(['node_modules/typescript/bin/tsc']);
  const response = await fetch(await serve(['dist/main.js'], { SEALPACK_KEYS }));
  expect(await response.json()).toEqual({ clear: { holder: 'Ada', number: '[encrypted]' }, number: '4242' });
});
