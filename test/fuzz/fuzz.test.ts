import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { constants, deflateRawSync } from 'node:zlib';
import { expect, test } from 'vitest';
import '../classes/warnings.js';
import { forger, tree } from '../support/forge.js';
import { entryOf, key, output, scratchFolder } from '../support/setup.js';
import { TARGETS, fuzz } from './targets.js';

test.each(Object.keys(TARGETS))(
  'mutated input to the %s parser gives a correct value or a SealpackError',
  async (name) => {
    const accepted = await fuzz(name, 4000, 1);
    // Both outcomes must occur, or the mutations are not reaching the parser.
    expect([accepted > 0, accepted < 4000]).toEqual([true, true]);
  },
);

test('huge claims, deep nesting and endless inflation are refused within a 256 MB heap', async () => {
  const forge = forger(key);
  const repeated = (count, tokens) =>
    Array.from({ length: count * tokens.length }, (_, index) => tokens[index % tokens.length]);
  const bodies = {
    'claims 4G pages': [Buffer.from('ddffffffff', 'hex'), 'ERR_MALFORMED'],
    'claims 4G tokens': [Buffer.from('91ddffffffff', 'hex'), 'ERR_MALFORMED'],
    'claims a 4 GB string': [Buffer.from('9191dbffffffff', 'hex'), 'ERR_MALFORMED'],
    'claims a 4 GB blob': [Buffer.from('9091c6ffffffff', 'hex'), 'ERR_MALFORMED'],
    'claims 4G items': [tree([-9, 2 ** 32 - 1]), 'ERR_MALFORMED'],
    'claims 1M items at each level': [tree(repeated(600_000, [-9, 1_000_000])), 'ERR_LIMIT'],
    'claims 5M names': [tree([-10, 0, 5_000_000, ...repeated(5_000_000, [''])]), 'ERR_LIMIT'],
    'claims long sparse arrays': [tree([-9, 1001, ...repeated(1000, [-20, 1, 30_000_000])]), 'ERR_MALFORMED'],
    'nests MessagePack': [Buffer.alloc(5_000_000, 0x91), 'ERR_MALFORMED'],
    'nests arrays': [tree(repeated(1_000_000, [-9, 1])), 'ERR_LIMIT'],
    'has 5M Maps': [tree([-9, 5_000_000, ...repeated(5_000_000, [-14, 0])]), 'ERR_LIMIT'],
  };
  // Each piece inflates to 16 MiB, and none is the last: 64 GiB in all.
  const piece = deflateRawSync(Buffer.alloc(2 ** 24), { finishFlush: constants.Z_FULL_FLUSH });
  const endless = (stated) =>
    forge({ flags: 1, secret: Buffer.concat([Buffer.from(stated, 'hex'), ...repeated(4000, [piece])]) });

  const folder = scratchFolder();
  const expected = {};
  function add(name, record, deserialize, inspect) {
    writeFileSync(join(folder, name), record);
    Object.assign(expected, { [`${name}, deserialize`]: deserialize, [`${name}, inspect`]: inspect });
  }
  // inspect has no key, so it never looks into the ciphertext.
  for (const [name, [body, code]] of Object.entries(bodies)) {
    add(`clear tree ${name}`, forge({ clear: body, secret: tree([]) }), code, code);
    add(`secret tree ${name}`, forge({ secret: body }), code, 'accepted');
  }
  add('inflates without end', endless('04000000'), 'ERR_MALFORMED', 'accepted');
  add('states 4 GB inflated', endless('ffffffff'), 'ERR_LIMIT', 'accepted');

  const outcomes = JSON.parse(
    await output(process.execPath, ['--max-old-space-size=256', 'test/fuzz/hostile-reader.mjs', folder], {
      env: { SEALPACK_KEYS: entryOf(key) },
    }),
  );
  expect(Object.fromEntries(outcomes.map(({ name, call, code }) => [`${name}, ${call}`, code]))).toEqual(
    expected,
  );
  console.log(
    'Slowest refusal:',
    JSON.stringify(outcomes.toSorted((a, b) => b.milliseconds - a.milliseconds)[0]),
  );
});
