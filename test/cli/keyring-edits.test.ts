import { chmodSync, chownSync, readFileSync, readdirSync, statSync, symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { withEntries, withEntryFirst, withoutEntry } from '../../src/cli/keys/keyring-edits.js';
import { Keyring, generateKey } from '../../src/index.js';
import { parseEntries } from '../../src/keys/keyring-text.js';
import { cli, codeOf, entryOf, key, nextKey, root, run, serializerFor } from '../support/setup.js';
import { files, ringFile } from './fixtures.js';

const [K1, K2, K3] = [key, nextKey, generateKey('k3')].map(entryOf);
const parsed = (text) => ({ text, entries: parseEntries(text) });
const newEntry = { id: 'new', bytes: generateKey().secret, activeFrom: new Date(4e12) };
const summary = (entries) => entries.map(({ id, bytes, activeFrom }) => [id, [...bytes], activeFrom]);

test('a key added to a keyring of one line turns no other into a comment', () => {
  const edited = withEntryFirst(parsed(`${K2}\\n# last year\\n${K1}\n`), newEntry);
  expect(Keyring.parse(edited).ids).toEqual(['new', 'k2', 'k1']);
});

test('a removal that would bring a key back from a comment is refused', () => {
  const keyring = parsed(`${K2} # before: \\n${K3}\n${K1}\n`);
  expect(codeOf(() => withoutEntry(keyring, keyring.entries[1]))).toBe('ERR_KEY_INVALID');
});

test('in any layout, an edit changes what it should and nothing else, or is refused', () => {
  const piece = fc.constantFrom(
    '\n',
    '\r\n',
    '\r',
    ',',
    ', ',
    '\\n',
    '\\r\\n',
    ' # note\n',
    '\\n# note\\n',
    '\n# C:\\new\n',
    '\n\n  ',
  );
  const gap = fc.array(piece, { minLength: 1, maxLength: 2 }).map((pieces) => pieces.join(''));
  const frame = fc.constantFrom(
    ['', ''],
    ['', '\n'],
    ['# top\n', ''],
    ['export SEALPACK_KEYS="', '"\n'],
    ["'", "'"],
  );
  const outcomes = { done: 0, refused: 0 };
  const property = fc.property(frame, gap, gap, fc.nat(2), ([start, end], first, second, index) => {
    const keyring = parsed(start + K3 + first + K2 + second + K1 + end);
    const { entries } = keyring;
    fc.pre(entries.length === 3);
    expect(summary(parseEntries(withEntryFirst(keyring, newEntry)))).toEqual(summary([newEntry, ...entries]));
    const replaced = entries.with(index, newEntry);
    expect(summary(parseEntries(withEntries(keyring, replaced)))).toEqual(summary(replaced));
    let edited;
    try {
      edited = withoutEntry(keyring, entries[index]);
    } catch (error) {
      expect(error.code).toBe('ERR_KEY_INVALID');
      outcomes.refused++;
      return;
    }
    expect(summary(parseEntries(edited))).toEqual(summary(entries.toSpliced(index, 1)));
    outcomes.done++;
  });
  fc.assert(property, { seed: 12, numRuns: 1000 });
  expect(outcomes.refused).toBeLessThan(outcomes.done / 20);
});

const isRoot = process.getuid() === 0;
// Anyone but root can give a file only to a group of their own.
const owner = isRoot ? [4321, 1234] : [process.getuid(), process.getgroups().at(-1)];
const accessOf = (path) => {
  const { uid, gid, mode } = statSync(path);
  return [uid, gid, mode & 0o777];
};
function grant(path, mode, [uid, gid] = owner) {
  chownSync(path, uid, gid);
  chmodSync(path, mode);
}

test.each([
  [0o640, 0o640, /^$/],
  [0o440, 0o440, /^$/],
  [0o666, 0o660, /Every user could read/],
])(
  'an edit keeps the owner and group of a keyring at mode %i, and gives others nothing',
  async (before, after, notice) => {
    const { path } = ringFile(K1);
    grant(path, before);
    symlinkSync(path, `${path}.link`);
    expect((await cli(['keys', 'add', '--keys', `${path}.link`])).stderr).toMatch(notice);
    expect([accessOf(path), Keyring.parse(readFileSync(path)).ids.length]).toEqual([[...owner, after], 2]);
  },
);

test("a rotation keeps a file's owner, group and mode", async () => {
  const paths = files(...[1, 2].map((value) => serializerFor().serializeSync(value)));
  grant(paths[0], 0o644);
  grant(paths[1], 0o660);
  expect((await cli(['rotate', ...paths], { env: { SEALPACK_KEYS: `${K2},${K1}` } })).stdout).toMatch(
    /2 rotated/,
  );
  expect(paths.map(accessOf)).toEqual([
    [...owner, 0o644],
    [...owner, 0o660],
  ]);
});

// Only root can make another user's file, and then become a third user.
test.runIf(isRoot).each([
  ["another user's file", [4321, 1234], 0o660, 'ERR_STORAGE'],
  ['a file of a group that the user is not in', [5555, 7777], 0o640, 'ERR_STORAGE'],
  ['a file whose group has no access', [5555, 7777], 0o600, 'written'],
  ["a file of the user's other group", [5555, 1234], 0o640, 'written'],
])('without root, replacing %s keeps its access or is refused', async (_name, ids, mode, outcome) => {
  const [path] = files('old');
  grant(path, mode, ids);
  chmodSync(dirname(path), 0o777);
  const script = `const { writeAtomically } = await import('${root}/src/node/atomic-write.ts');
    process.setgroups([1234]); process.setgid(5555); process.setuid(5555);
    console.log(await writeAtomically(process.argv[1], 'new', { keepAccess: 0o770 }).then(() => 'written', (error) => error.code));`;
  expect(
    (await run(process.execPath, ['--import=tsx', '--input-type=module', '-e', script, path])).stdout,
  ).toBe(`${outcome}\n`);
  expect([readFileSync(path, 'utf8'), readdirSync(dirname(path))]).toEqual([
    outcome === 'written' ? 'new' : 'old',
    ['f0'],
  ]);
  expect(accessOf(path)).toEqual([ids[0], mode === 0o600 ? 5555 : ids[1], mode]);
});
