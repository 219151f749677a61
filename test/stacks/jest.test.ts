import { expect, test } from 'vitest';
import { project } from './project.js';

const { attempt, write } = await project('test/stacks/fixtures/jest');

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

test(
  'on JavaScript, SWC needs a setting for decorators, and the error names it',
  { timeout: 180_000 },
  async () => {
    write(
      'marks.js',
      `import { encrypted, redact } from 'sealpack';
    class Card { @encrypted number = '4242'; }
    test('the mark holds', () => expect(redact(new Card()).number).toBe('[encrypted]'));`,
    );
    function jestWith(transform) {
      const jsc = { parser: { syntax: 'ecmascript', decorators: true }, transform };
      const config = {
        testMatch: ['<rootDir>/marks.js'],
        transform: { 'marks\\.js$': ['@swc/jest', { jsc }] },
      };
      return attempt(['node_modules/jest/bin/jest.js', `--config=${JSON.stringify(config)}`]);
    }
    expect(await jestWith({ legacyDecorator: true })).toMatchObject({ status: 0 });
    expect(await jestWith({})).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/SealpackError.*legacyDecorator/),
    });
  },
);
