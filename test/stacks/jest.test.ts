import { expect, test } from 'vitest';
import { project } from './project.js';

const { attempt } = await project('test/stacks/fixtures/jest');

const SWC = {
  jsc: {
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true },
    target: 'es2022',
  },
};
const swc = { transform: { '\\.ts$': ['@swc/jest', SWC] } };

test.for([
  ['ts-jest', { preset: 'ts-jest' }, 2],
  ['SWC', swc, 2],
  ['SWC and jsdom', { ...swc, testEnvironment: 'jsdom', testMatch: ['**/values.spec.ts'] }, 1],
])('Jest in its CommonJS mode runs sealpack with %s', { timeout: 180_000 }, async ([, config, files]) => {
  const { status, stdout, stderr } = await attempt([
    'node_modules/jest/bin/jest.js',
    '--runInBand',
    '--json',
    `--config=${JSON.stringify(config)}`,
  ]);
  expect(status, stderr).toBe(0);
  expect(JSON.parse(stdout).numPassedTestSuites).toBe(files);
});

test("without SWC's setting for decorators, the error names it", { timeout: 180_000 }, async () => {
  const transform = { '\\.ts$': ['@swc/jest', { jsc: { ...SWC.jsc, transform: {} } }] };
  const config = `--config=${JSON.stringify({ transform })}`;
  const { status, stderr } = await attempt(['node_modules/jest/bin/jest.js', config, 'values.spec']);
  expect([status, stderr]).toEqual([1, expect.stringMatching(/SealpackError.*legacyDecorator/)]);
});
