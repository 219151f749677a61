import { createHmac, hkdfSync } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { SealedColumn } from '../../src/columns/index.js';
import { Keyring, refreshingKeys } from '../../src/index.js';
import { CASES } from '../support/cases.js';
import { describeValue } from '../support/describe.js';
import { Box, SECRET, codeOf, errorOf, holds, keys, printed, rejects } from '../support/setup.js';
import {
  CELL,
  bothSearchKeys,
  columnNamed,
  emailColumn,
  nextSearchKey,
  rotated,
  search,
  searchKey,
  searchKeys,
  serializer,
  tenancy,
} from './fixtures.js';

const notes = columnNamed('users.notes');
const email = emailColumn();
const lenient = columnNamed('users.notes', { readPlaintext: true });
const termOf = (cell) => cell.slice(0, 32);

describe('writePlaintext', () => {
  const leaving = emailColumn({ readPlaintext: true, writePlaintext: true });

  test('writes text as it is, and still reads cells', async () => {
    expect([leaving.sealSync('Ada'), await leaving.seal('', { row: 1 }), leaving.sealSync(null)]).toEqual([
      'Ada',
      '',
      null,
    ]);
    expect([leaving.openSync('Ada'), leaving.openSync(email.sealSync('Bob'))]).toEqual(['Ada', 'Bob']);
    expect(leaving.searchTermsSync('Bob')).toEqual(email.searchTermsSync('Bob'));
  });

  test('a function makes the text, and a search looks for that', async () => {
    const json = emailColumn({ readPlaintext: JSON.parse, writePlaintext: JSON.stringify });
    expect([json.sealSync('Ada'), json.openSync('"Ada"')]).toEqual(['"Ada"', 'Ada']);
    expect(json.plaintextsOf('Ada')).toContain('"Ada"');
    const slow = columnNamed('n', { readPlaintext: true, writePlaintext: async (value) => `${value}!` });
    expect(await slow.seal(7)).toBe('7!');
    expect(codeOf(() => slow.sealSync(7))).toBe('ERR_USAGE');
  });

  test.each([
    ['a number', 7],
    ['an object', { a: SECRET }],
    ['malformed text', '\ud800'],
    ["another row's cell", email.sealSync(SECRET)],
    ['a damaged cell', `${email.sealSync(SECRET)}!`],
  ])('refuses %s', (_name, value) =>
    expect(codeOf(() => leaving.sealSync(value))).toBe('ERR_UNSERIALIZABLE'),
  );

  test('hides what its function throws', async () => {
    const failing = columnNamed('n', {
      readPlaintext: true,
      writePlaintext: (value) => Promise.reject(new Error(value)),
    });
    const error = await failing.seal(SECRET).catch((thrown) => thrown);
    expect([error.code, printed(error).includes(SECRET)]).toEqual(['ERR_UNSERIALIZABLE', false]);
  });

  test.each([{ writePlaintext: true }, { readPlaintext: true, writePlaintext: 'false' }])(
    '%j is refused',
    (options) => expect(codeOf(() => columnNamed('n', options))).toBe('ERR_USAGE'),
  );
});

describe('a cell', () => {
  test.each(Object.entries(CASES))('holds %s', async (_name, build) => {
    const expected = describeValue(build());
    expect(describeValue(notes.openSync(notes.sealSync(build())))).toEqual(expected);
    expect(describeValue(await notes.open(await notes.seal(build())))).toEqual(expected);
  });

  test('is null for null, and otherwise never repeats', async () => {
    expect([await email.seal(null), await email.open(null), email.sealSync(null)]).toEqual([
      null,
      null,
      null,
    ]);
    expect(email.sealSync('a')).toMatch(CELL);
    expect(email.sealSync('a')).not.toBe(email.sealSync('a'));
  });

  test('encrypts the fields that have no mark too', () => {
    expect(holds(Buffer.from(notes.sealSync(new Box(SECRET, 1)), 'base64url'), SECRET)).toBe(false);
  });

  test('opens only in its own column, and is no ordinary record', async () => {
    const cell = notes.sealSync('a');
    await rejects(columnNamed('users.other').open(cell), 'ERR_AUTHENTICATION');
    await rejects(serializer.deserialize(cell), 'ERR_AUTHENTICATION');
    await rejects(
      lenient.open(Buffer.from(serializer.serializeSync('a')).toString('base64url')),
      'ERR_AUTHENTICATION',
    );
  });

  test('opens only in its own row', async () => {
    const cell = await notes.seal('a', { row: 7 });
    for (const row of [7, 7n, '7']) expect(notes.openSync(cell, { row })).toBe('a');
    for (const options of [{ row: 8 }, { row: '07' }, {}])
      await rejects(notes.open(cell, options), 'ERR_AUTHENTICATION');
    await rejects(notes.open(notes.sealSync('a'), { row: 7 }), 'ERR_AUTHENTICATION');
  });

  test.each([undefined, null, '', 1.5, 2 ** 53, NaN, {}, '\ud800'])('is not bound to the row %o', (row) => {
    expect(codeOf(() => notes.sealSync('a', { row }))).toBe('ERR_USAGE');
  });

  test('opens only with its own term', () => {
    const [ada, bob] = [email.sealSync('ada'), email.sealSync('bob')];
    expect(codeOf(() => email.openSync(termOf(bob) + ada.slice(32)))).toBe('ERR_AUTHENTICATION');
    expect(codeOf(() => email.openSync(ada.slice(32)))).toBe('ERR_AUTHENTICATION');
  });

  test('never opens after a change to one character', () => {
    const cell = email.sealSync('ada');
    for (let index = 0; index < cell.length; index++) {
      const other = cell[index] === 'a' ? 'b' : 'a';
      errorOf(() => email.openSync(cell.slice(0, index) + other + cell.slice(index + 1)));
    }
  });
});

describe('plaintext', () => {
  const LOOKALIKES = [
    '',
    'nKJzc',
    'nKJzc is my name',
    `nKJzc${'A'.repeat(200)}`,
    `${'0'.repeat(32)}nKJzcMwB`,
  ];

  test.each([SECRET, 7, ...LOOKALIKES])('%o is an error unless readPlaintext is on', (text) => {
    const error = errorOf(() => notes.openSync(text));
    expect(error.code).toBe('ERR_MALFORMED');
    expect(printed(error)).not.toContain(SECRET);
    expect(lenient.openSync(text)).toBe(text);
  });

  test('that starts like a record stays plaintext', () => {
    const rest = fc.stringMatching(/^[\w-]{0,300}$/, { size: 'max' });
    fc.assert(
      fc.property(rest, (text) => lenient.openSync(`nKJzc${text}`) === `nKJzc${text}`),
      { seed: 1 },
    );
  });

  test('is never what a damaged cell passes for', () => {
    const cell = notes.sealSync('some value');
    for (let length = 100; length < cell.length; length++)
      errorOf(() => lenient.openSync(cell.slice(0, length)));
    for (const tail of [' ', '\n', '=', 'é']) errorOf(() => lenient.openSync(cell + tail));
  });

  test("a value that is a cell's text is stored as that text", () => {
    const text = notes.sealSync('inner');
    expect(lenient.openSync(lenient.sealSync(text))).toBe(text);
  });

  test('goes through the readPlaintext function, whose error quotes nothing', () => {
    const json = columnNamed('a', { readPlaintext: JSON.parse });
    expect(json.openSync('{"a":1}')).toEqual({ a: 1 });
    expect(printed(errorOf(() => json.openSync(SECRET)))).not.toContain(SECRET);
  });
});

describe('a search term', () => {
  const exact = columnNamed('users.email', { search: { keys: searchKeys } });

  test('is the documented hash of the normalized value, and the value stays as it was', async () => {
    const columnKey = Buffer.from(
      hkdfSync('sha256', searchKey.secret, '', 'sealpack/1/search/users.email', 32),
    );
    const term = termOf(createHmac('sha256', columnKey).update('sada@x').digest('hex'));
    const cell = await email.seal('Ada@X');
    expect([termOf(cell), await email.open(cell)]).toEqual([term, 'Ada@X']);
    expect(await email.searchTerms('ADA@x')).toEqual([term]);
  });

  test('differs by column, by search key and by type, and not by data key or row', () => {
    const values = ['7', 7, 7.5, true, 'true', new Date(7), Buffer.from('7'), ''];
    const terms = [
      ...values.flatMap((value) => exact.searchTermsSync(value)),
      ...columnNamed('other', { search }).searchTermsSync('7'),
      ...emailColumn({ search: { keys: new Keyring([nextSearchKey]) } }).searchTermsSync('7'),
    ];
    expect(new Set(terms).size).toBe(values.length + 2);
    expect(exact.searchTermsSync(7n)).toEqual(exact.searchTermsSync(7));
    expect(termOf(emailColumn({ serializer: rotated }).sealSync('7', { row: 1 }))).toBe(terms[0]);
  });

  test('comes for each search key, a staged one too, and only the current key writes', async () => {
    const [old, fresh] = [email, emailColumn({ search: { keys: bothSearchKeys } })].map((each) =>
      termOf(each.sealSync('a')),
    );
    const staged = new Keyring([{ ...nextSearchKey, activeFrom: new Date(Date.now() + 1e6) }, searchKey]);
    const column = emailColumn({ search: { keys: refreshingKeys(async () => staged) } });
    expect((await column.searchTerms('a')).sort()).toEqual([old, fresh].sort());
    expect(termOf(await column.seal('a'))).toBe(old);
  });

  test('is an error if a listed key is missing', async () => {
    const partial = {
      ids: ['s1', 'lost'],
      currentKey: () => searchKey,
      keyById: (id) => searchKeys.keyById(id),
    };
    await rejects(emailColumn({ search: { keys: partial } }).searchTerms('a'), 'ERR_KEY_PROVIDER');
  });

  test('cannot be made of a value without one spelling', () => {
    for (const value of [{}, ['a'], '\ud800'])
      expect(codeOf(() => exact.sealSync(value))).toBe('ERR_UNSERIALIZABLE');
    for (const value of [null, undefined])
      expect(codeOf(() => exact.searchTermsSync(value))).toBe('ERR_USAGE');
    expect(codeOf(() => notes.searchTermsSync('a'))).toBe('ERR_USAGE');
  });

  test.each([undefined, (text) => text.trim()])(
    'an undefined value is not blamed on normalize',
    (normalize) => {
      expect(() => emailColumn({ search: { keys: searchKeys, normalize } }).sealSync(undefined)).toThrow(
        /Pass null/,
      );
    },
  );

  test('what normalize throws stays out of the error', () => {
    const column = emailColumn({ search: { keys: searchKeys, normalize: (text) => new URL(text).href } });
    expect(printed(errorOf(() => column.sealSync(SECRET)))).not.toContain(SECRET);
  });
});

test('tenants have their own cells and terms, and an erasure ends both', async () => {
  const { backend, tenants, current, options } = tenancy();
  const column = emailColumn(options);
  const cell = await column.seal('a');
  current.tenant = 'bolt';
  expect(await column.searchTerms('a')).toEqual([]);
  expect(termOf(await column.seal('a'))).not.toBe(termOf(cell));
  await rejects(column.open(cell), 'ERR_KEY_NOT_FOUND');

  const elsewhere = tenancy(backend);
  const other = emailColumn(elsewhere.options);
  expect(errorOf(() => other.openSync(cell)).message).toContain('tenants.load');
  await elsewhere.tenants.load('acme');
  expect([other.openSync(cell), other.searchTermsSync('A')]).toEqual(['a', [termOf(cell)]]);

  await tenants.erase((current.tenant = 'acme'));
  for (const call of [column.open(cell), column.seal('a'), column.searchTerms('a')].map((each) =>
    rejects(each, 'ERR_KEY_ERASED'),
  ))
    await call;
});

test.each([
  { name: '' },
  { name: 'a\0b' },
  { name: undefined },
  { serializer: keys },
  { search: true },
  { search: { keys: { currentKey() {}, keyById() {} } } },
  { search: { keys: searchKeys, normalise: String } },
  { readPlaintext: 'false' },
  { readPlainText: true },
])('the options %o are refused', (options) => {
  expect(codeOf(() => new SealedColumn({ serializer, name: 'a', ...options }))).toBe('ERR_USAGE');
});
