import { expect, test } from 'vitest';
import { output, run } from './support/setup.js';

const tour = (...parameters) => ['--import', 'tsx', 'examples/tour/main.ts', ...parameters];

test.each([[[]], [['package-lock.json']]])('the main job runs to its end with %j', async (parameters) => {
  const shown = await output(process.execPath, tour(...parameters));
  expect(shown.match(/equal payload/g)).toHaveLength(2);
  expect(shown).toMatch(/ERR_AUTHENTICATION[^]*ERR_CLASS_NOT_ALLOWED[^]*second: 1/);
  expect(shown).toMatch(/finds row 2[^]*UNIQUE constraint failed[^]*ERR_KEY_ERASED[^]*south still reads/);
  expect(shown.split('\n').length).toBeLessThan(60);
  expect(shown).not.toMatch(/eyJ|lockfileVersion/);
});

test('the main job explains a file that is not JSON', async () => {
  expect(await run(process.execPath, tour('LICENSE'))).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^Cannot read LICENSE as JSON/),
  });
});
