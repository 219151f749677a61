import { expect, test } from 'vitest';
import { output, run } from './support/setup.js';

const tour = (...parameters) => ['--import', 'tsx', 'examples/tour/main.ts', ...parameters];

test.each([[[]], [['package-lock.json']]])(
  'the main job runs to its end with %j',
  async (parameters) => {
    const shown = await output(process.execPath, tour(...parameters));
    expect(shown.match(/equal payload/g)).toHaveLength(3);
    expect(shown).toMatch(/ERR_AUTHENTICATION[^]*ERR_CLASS_NOT_ALLOWED[^]*Calls to the provider: 1/);
    expect(shown).toMatch(/\[ '42', '42' \][^]*\[ undefined, undefined \]/);
    expect(shown).toMatch(/finds row 2[^]*UNIQUE constraint failed[^]*ERR_KEY_ERASED[^]*south still reads/);
    expect(shown).toMatch(/run `sealpack reencrypt`[^]*k1 is unused in all 5 places/);
    expect(shown.split('\n').length).toBeLessThan(100);
    expect(shown).not.toMatch(/eyJ|lockfileVersion/);
  },
  180_000,
);

test('the main job explains a file that is not JSON', async () => {
  expect(await run(process.execPath, tour('LICENSE'))).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^Cannot read LICENSE as JSON/),
  });
});
