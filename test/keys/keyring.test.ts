import { readFileSync } from 'node:fs';
import { inspect as show } from 'node:util';
import { afterEach, expect, test, vi } from 'vitest';
import { Keyring, generateKey } from '../../src/index.js';
import { codeOf, errorOf, printed } from '../support/setup.js';

afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllEnvs();
});

const [first, second] = [
  Buffer.alloc(32, 0xfb),
  Buffer.from(Array.from({ length: 32 }, (_, index) => index + 1)),
];
const [a, b] = [first, second].map((bytes) => bytes.toString('base64'));
const clean = `a:${a}\nb:${b}\n`;

test.each([
  ['clean', clean],
  ['as bytes', Buffer.from(clean)],
  ['with commas', `a:${a},b:${b},`],
  ['with a byte-order mark', Buffer.from(`\uFEFF${clean}`)],
  ['with a byte-order mark, as text', `\uFEFF${clean}`],
  ['in UTF-16LE', Buffer.from(`\uFEFF${clean}`, 'utf16le')],
  ['in UTF-16BE', Buffer.from(`\uFEFF${clean}`, 'utf16le').swap16()],
  ['in UTF-16 without a mark', Buffer.from(clean, 'utf16le')],
  ['with CRLF', clean.replaceAll('\n', '\r\n')],
  ['with CR', clean.replaceAll('\n', '\r')],
  ['with blank lines and spaces', `\n\n  a : ${a} \t\n\n\u00a0b:${b}  \n`],
  ['with comments', `# keys, old: x\na:${a} # new, not: old\n#b:${a}\nb:${b}`],
  ['with a backslash in a comment', `# from C:\\new\\ring.keys\n${clean}`],
  ['with a Latin-1 comment', Buffer.from(`# clé\n${clean}`, 'latin1')],
  ['in double quotes', `"a:${a},b:${b}"`],
  ['in single quotes over lines', `'a:${a}\nb:${b}\n'`],
  ['with each entry quoted', `"a:${a}", "b:${b}"`],
  ['with a literal \\n', `a:${a}\\nb:${b}\\n`],
  ['with a literal \\r\\n and a comment', `# keys\\r\\na:${a}\\r\\nb:${b}`],
  ['without padding', clean.replaceAll('=', '')],
  ['in base64url', `a:${first.toString('base64url')}\nb:${b}`],
  ['in hex of either case', `a:${first.toString('hex').toUpperCase()}\nb:${second.toString('hex')}`],
  ['with the variable name', `SEALPACK_KEYS=a:${a},b:${b}`],
  ['with export', `export SEALPACK_KEYS="a:${a},b:${b}"`],
  ['with export alone', `export a:${a},b:${b}`],
  ['as a PowerShell assignment', `$env:SEALPACK_KEYS = "a:${a},b:${b}"`],
  ['with the variable name on its own line', `SEALPACK_KEYS="\n${clean}"`],
  ['with past activation times', `a:${a}@2020-01-01T00:00:00Z\nb:${b} @ 2019-01-01 10:00+0530`],
])('a keyring %s gives the same keys', (_name, input) => {
  const ring = Keyring.parse(input);
  expect(ring.ids).toEqual(['a', 'b']);
  expect([ring.currentKey(), ring.keyById('b')].map(({ secret }) => Buffer.from(secret))).toEqual([
    first,
    second,
  ]);
});

test.each([
  ['a key without an id', b, /no colon/],
  ['a hex key where the id should be', `${second.toString('hex')}:b`, /where the id should/],
  ['a base64 key where the id should be', `${b}:b`, /where the id should/],
  ['a key on both sides', `${second.toString('hex')}:${second.toString('hex')}`, /where the id should/],
  ['an equals sign for the colon', `b=${b}`, /no colon/],
  ['a bad id', `b c:${b}`, /id is not valid/],
  ['colour codes', `\x1b[32mb:${b}\x1b[0m`, /control characters/],
  ['no key', 'b:', /missing/],
  ['a short key', `b:${b.slice(0, 40)}`, /30 bytes/],
  ['a wrapped key', `b:${Buffer.concat([second, second]).toString('base64')}`, /wrapped/],
  ['a key with a space in it', `b:${b.slice(0, 20)} ${b.slice(20)}`, /not base64/],
  ['two entries without a comma', `b:${b} c:${b}`, /second colon/],
  ['all zeros', `b:${'0'.repeat(64)}`, /all zeros/],
  ['a placeholder', 'b:CHANGE_ME', /placeholder/],
  ['a duplicate id', `a:${b}`, /duplicate/],
  ['a time without a zone', `b:${b}@2027-01-01T00:00:00`, /ambiguous/],
  ['a day without a zone', `b:${b}@2027-01-01`, /ambiguous/],
  ['a day that does not exist', `b:${b}@2027-02-30T00:00:00Z`, /time is not valid/],
  ['a key where the time should be', `b:${b}@${b}`, /time is not valid/],
])('%s is refused with its line and cause, and without the key', (_name, line, cause) => {
  const error = errorOf(() => Keyring.parse(`a:${a}\r\n\r\n${line}\r\n`));
  expect(error).toMatchObject({ code: 'ERR_KEY_INVALID', message: expect.stringMatching(cause) });
  expect(error.message).toContain('line 3');
  for (const text of [a, b, second.toString('hex')]) expect(printed(error)).not.toContain(text.slice(0, 12));
});

test('keys.example holds no usable key, and says so', () => {
  expect(
    errorOf(() => Keyring.parse(readFileSync(new URL('../../keys.example', import.meta.url)))).message,
  ).toMatch(/placeholder.*keygen/);
});

test('there is no default key', () => {
  vi.stubEnv('SEALPACK_KEYS', undefined);
  for (const action of [
    () => Keyring.fromEnv(),
    () => Keyring.parse('# none'),
    () => Keyring.parse(undefined),
    () => new Keyring([]),
  ]) {
    expect(codeOf(action)).toBe('ERR_KEY_INVALID');
  }
  expect(printed(errorOf(() => Keyring.fromEnv(clean)))).not.toContain(a);
  vi.stubEnv('SEALPACK_KEYS', clean);
  expect(Keyring.fromEnv().ids).toEqual(['a', 'b']);
});

test('during next build, an unset variable is an error only once a key is needed', () => {
  vi.stubEnv('SEALPACK_KEYS', undefined);
  vi.stubEnv('NEXT_PHASE', 'phase-production-build');
  const keyless = Keyring.fromEnv();
  expect(keyless.ids).toEqual([]);
  for (const use of [() => keyless.currentKey(), () => keyless.keyById('a')])
    expect(errorOf(use).message).toMatch(/SEALPACK_KEYS: it is not set/);
  expect(codeOf(() => new Keyring([]))).toBe('ERR_KEY_INVALID');
});

test('a staged key reads at once, and writes when its time has come', () => {
  vi.useFakeTimers({ now: Date.UTC(2027, 0, 1) - 1 });
  const staged = `a:${a}@2027-01-01T01:00:00+01:00`;
  const ring = Keyring.parse(`${staged},b:${b}`);
  expect([ring.currentKey().id, ring.keyById('a').id]).toEqual(['b', 'a']);
  expect(codeOf(() => Keyring.parse(staged).currentKey())).toBe('ERR_KEY_INVALID');
  vi.advanceTimersByTime(1);
  expect(ring.currentKey().id).toBe('a');
});

test('a keyring keeps its own copy of each key, and refuses a misspelt activeFrom', () => {
  const secret = new Uint8Array(first);
  const ring = new Keyring([{ id: 'a', secret }]);
  secret.fill(0);
  expect(Buffer.from(ring.currentKey().secret)).toEqual(first);
  expect(codeOf(() => new Keyring([{ ...generateKey(), activeAt: new Date() }]))).toBe('ERR_USAGE');
});

test('keys and keyrings print nothing secret', () => {
  const ring = Keyring.parse(`a:${a}`);
  const key = ring.currentKey();
  for (const value of [ring, key, { ...key }, key.secret])
    expect(printed(value) + JSON.stringify(value)).not.toContain('251');
  expect(show(key, { customInspect: false })).not.toContain('251');
  expect(JSON.stringify(generateKey('new'))).toBe('{"id":"new","secret":"[hidden]"}');
});
