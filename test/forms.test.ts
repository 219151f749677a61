import { describe, expect, test } from 'vitest';
import { inspect, isRecord, toDocument, toText } from '../src/index.js';
import { Box, SECRET, codeOf, errorOf, key, make, rejects, serializerFor } from './support/setup.js';
import './classes/warnings.js';

const serializer = serializerFor();
const value = make(Box, {
  id: 7,
  roles: new Set(['a']),
  at: new Date(0),
  open: new Box({ b: 1, a: [2n] }, SECRET),
  hidden: SECRET,
});
const record = serializer.serializeSync(value, { expiresAt: new Date(4e12) });

test('inspect shows the header and the clear fields', () => {
  expect(inspect(toText(record))).toStrictEqual({
    keyId: 'k1',
    suite: 'xchacha20-poly1305',
    classes: ['Box'],
    expiresAt: new Date(4e12),
    clear: {
      id: 7,
      roles: new Set(['a']),
      at: new Date(0),
      open: { open: { b: 1, a: [2n] }, hidden: '[encrypted]' },
      hidden: '[encrypted]',
    },
  });
});

test('isRecord knows each form, and nothing else', () => {
  for (const form of [
    record,
    record.buffer,
    toText(record),
    toDocument(record),
    Buffer.from(toText(record)),
  ]) {
    expect(isRecord(form)).toBe(true);
    expect(serializer.deserializeSync(form)).toEqual(value);
  }
  for (const other of [undefined, null, 1, '', '{"a":1}', 'nKJ', {}, { _sealpack: 'x' }, new Uint8Array(100)])
    expect(isRecord(other)).toBe(false);
});

test('text may have space around it, and no other change', () => {
  for (const text of ['', 'a', 'ab'].map((each) => toText(serializer.serializeSync(each)))) {
    expect(serializer.deserializeSync(` ${text}\r\n`)).toBeTypeOf('string');
    for (const last of 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_+/='.replace(
      text.at(-1),
      '',
    )) {
      errorOf(() => serializer.deserializeSync(text.slice(0, -1) + last));
    }
    errorOf(() => serializer.deserializeSync(`${text.slice(0, 20)} ${text.slice(20)}`));
  }
});

describe('documents', () => {
  const document = toDocument(record);

  test('have the clear fields by name', () => {
    expect(document).toStrictEqual({
      id: 7,
      roles: ['a'],
      at: '1970-01-01T00:00:00.000Z',
      open: { open: { b: 1, a: ['2'] } },
      _sealpack: toText(record),
    });
    expect(Object.keys(toDocument(serializer.serializeSync({ SECRET })))).toEqual(['_sealpack']);
  });

  test("survive key reordering and a document store's _id", () => {
    const reversed = (_name, item) =>
      item?.constructor === Object ? Object.fromEntries(Object.entries(item).toReversed()) : item;
    expect(
      serializer.deserializeSync({
        _id: { toHexString() {} },
        ...JSON.parse(JSON.stringify(document), reversed),
      }),
    ).toEqual(value);
  });

  test.each([
    ['a changed field', (copy) => (copy.id = 8)],
    ['a changed type', (copy) => (copy.id = '7')],
    ['a nested change', (copy) => copy.open.open.a.push(1)],
    ['an added field', (copy) => (copy.admin = true)],
    ['a removed field', (copy) => delete copy.roles],
    ['an array turned object', (copy) => (copy.roles = { 0: 'a' })],
    [
      "another record's text",
      (copy) => (copy._sealpack = toText(serializer.serializeSync(make(Box, { id: 8 })))),
    ],
  ])('refuse %s', (_name, edit) => {
    const copy = structuredClone(document);
    edit(copy);
    expect(codeOf(() => serializer.deserializeSync(copy))).toBe('ERR_AUTHENTICATION');
    expect(codeOf(() => serializer.rotateSync(copy))).toBe('ERR_AUTHENTICATION');
  });

  test.each([
    ['open.open.a.0', 'changed', (copy) => (copy.open.open.a[0] = '3')],
    ['roles.1', 'added', (copy) => copy.roles.push('admin')],
    ['admin', 'added', (copy) => (copy.admin = {})],
    ['at', 'removed', (copy) => delete copy.at],
    ['at', 'changed', (copy) => (copy.at = new Date(1))],
    ['open.__v', 'added', (copy) => (copy.open.__v = 0)],
    ['a\\u001bb', 'added', (copy) => (copy['a\x1bb'] = 1)],
  ])('name the field %s that was %s', (path, change, edit) => {
    const copy = structuredClone(document);
    edit(copy);
    const error = errorOf(() => serializer.deserializeSync(copy));
    expect(error).toMatchObject({ code: 'ERR_AUTHENTICATION', path });
    expect(error.message).toContain(`"${path}" of the document was ${change}`);
  });

  test('survive a version number, a parsed date and the loss of empty objects', () => {
    expect(serializer.deserializeSync({ ...document, __v: 3, at: new Date(0) })).toEqual(value);
    const hollow = make(Box, { prefs: { inner: {} }, list: [{}], none: [], some: { inner: {}, n: 0 } });
    const { prefs, ...saved } = toDocument(serializer.serializeSync(hollow));
    expect(serializer.deserializeSync({ ...saved, some: { n: 0 } })).toEqual(hollow);
    const { none, ...withoutArray } = saved;
    const { some, ...withoutValue } = saved;
    for (const edited of [withoutArray, withoutValue, { ...saved, list: [] }])
      expect(codeOf(() => serializer.deserializeSync(edited))).toBe('ERR_AUTHENTICATION');
  });

  test('are copied before the key is waited for', async () => {
    const copy = structuredClone(document);
    copy.open.open.b = 2;
    const waiting = serializerFor([Box], { keys: { currentKey() {}, keyById: async () => key } });
    const reading = waiting.deserialize(copy);
    copy.open.open.b = 1;
    await rejects(reading, 'ERR_AUTHENTICATION');
  });

  test('check a __v that is a field', () => {
    const own = toDocument(serializer.serializeSync(make(Box, { __v: 1 })));
    expect(codeOf(() => serializer.deserializeSync({ ...own, __v: 2 }))).toBe('ERR_AUTHENTICATION');
  });

  test('check an _id that is a field', () => {
    const own = toDocument(serializer.serializeSync(make(Box, { _id: 'a' })));
    expect(serializer.deserializeSync(own)._id).toBe('a');
    expect(codeOf(() => serializer.deserializeSync({ ...own, _id: 'b' }))).toBe('ERR_AUTHENTICATION');
  });

  test('stay small when shared references would double at each level', () => {
    const doubling = Array.from({ length: 100 }).reduce((inner) => [inner, inner], 'leaf');
    expect(JSON.stringify(toDocument(serializer.serializeSync(new Box(doubling, 0)))).length).toBeLessThan(
      10_000,
    );
  });

  test('refuse a field that would collide with the record', () => {
    expect(codeOf(() => toDocument(serializer.serializeSync(make(Box, { _sealpack: 1 }))))).toBe(
      'ERR_UNSERIALIZABLE',
    );
  });
});
