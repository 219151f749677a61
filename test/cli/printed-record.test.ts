// test/servers/cli.test.ts does the same with the output of the real programs.
import { expect, test } from 'vitest';
import { printedRecord } from '../../src/cli/records/printed-record.js';
import { toDocument, toText } from '../../src/index.js';
import { Box, errorOf, serializerFor } from '../support/setup.js';

const serializer = serializerFor();
const everyByte = Uint8Array.from({ length: 256 }, (_, byte) => byte);
const sample = (padding = 0) =>
  Buffer.from(serializer.serializeSync(new Box(everyByte, 'x'.repeat(padding))));
const wrapped = (text, width, end = '\n') => text.match(new RegExp(`.{1,${width}}`, 'g')).join(end);
const table = (...rows) =>
  ` record \n--------\n${rows.map((row) => ` ${row}\n`).join('')}(${rows.length} rows)\n\n`;
const read = (printed) => printedRecord(Buffer.from(printed));

function redisQuoted(record) {
  const named = { 7: '\\a', 8: '\\b', 9: '\\t', 10: '\\n', 13: '\\r', 34: '\\"', 92: '\\\\' };
  const plain = (byte) =>
    byte >= 32 && byte < 127 ? String.fromCharCode(byte) : `\\x${byte.toString(16).padStart(2, '0')}`;
  return `"${[...record].map((byte) => named[byte] ?? plain(byte)).join('')}"`;
}

function psqlEscaped(record) {
  const plain = (byte) =>
    byte >= 32 && byte < 127 ? String.fromCharCode(byte) : `\\${byte.toString(8).padStart(3, '0')}`;
  return [...record].map((byte) => (byte === 92 ? '\\\\' : plain(byte))).join('');
}

const framed = (text) =>
  `+-----+\n| record |\n+-----+\n| ${wrapped(text, 40, '.|\n|.')}   |\n+-----+\n(1 row)\n`;

test.each([
  ['bytes', (record) => record],
  ['bytes and a line end', (record) => Buffer.concat([record, Buffer.from('\r\n')])],
  ['hex', (record) => `${record.toString('hex')}\n`],
  ['hex in capitals, as an SQL literal', (record) => `X'${record.toString('hex').toUpperCase()}'\n`],
  ['wrapped hex', (record) => wrapped(record.toString('hex'), 60, '\r\n')],
  ['spaced hex', (record) => wrapped(wrapped(record.toString('hex'), 2, ' '), 48)],
  ['\\x hex', (record) => ` \\x${record.toString('hex')}\n\n`],
  ["COPY's hex", (record) => `\\\\x${record.toString('hex')}\n`],
  ['a table', (record) => `${table(`\\x${record.toString('hex')}`)}Time: 0.2 ms\n`],
  ['an expanded table', (record) => `-[ RECORD 1 ]--\nrecord | \\x${record.toString('hex')}\n`],
  ['a timed value', (record) => `Timing is on.\n\\x${record.toString('hex')}\nTime: 1234.5 ms (00:01.234)\n`],
  ['wrapped hex in a frame', (record) => framed(`\\x${record.toString('hex')}`)],
  [
    'a frame with spaces after each line',
    (record) => `${framed(record.toString('base64'))}\n`.replaceAll('\n', '  \n'),
  ],
  ['wrapped base64 in a frame', (record) => framed(record.toString('base64'))],
  ["psql's escapes", (record) => table(psqlEscaped(record))],
  ["psql's escapes, wrapped in a frame", (record) => framed(psqlEscaped(record))],
  ["psql's escapes as CSV", (record) => `record\n"${psqlEscaped(record).replaceAll('"', '""')}"\n`],
  ["COPY's escapes", (record) => `${psqlEscaped(record).replaceAll('\\', '\\\\')}\n`],
  ["redis-cli's JSON", (record) => Buffer.from(`${JSON.stringify(record.toString('latin1'))}\n`, 'latin1')],
  ["redis-cli's quoted JSON", (record) => `${JSON.stringify(redisQuoted(record).slice(1, -1))}\n`],
  [
    "redis-cli's quoted JSON, with a quote left bare as version 7.0 does",
    (record) => `${redisQuoted(record).replaceAll('\\', '\\\\')}\n`,
  ],
  ['base64 in a table', (record) => table(wrapped(record.toString('base64'), 76, '+\n '))],
  ['a document in a table', (record) => table(JSON.stringify(toDocument(record)))],
  ['wrapped base64', (record) => `${wrapped(record.toString('base64'), 76)}\n`],
  ['wrapped base64url', (record) => wrapped(record.toString('base64url'), 64, '\r\n')],
  ['base64 in UTF-16', (record) => Buffer.from(`\uFEFF${record.toString('base64')}\r\n`, 'utf16le')],
  [
    'base64 of bytes and a line end',
    (record) => Buffer.concat([record, Buffer.from('\n')]).toString('base64'),
  ],
  ['base64 of text', (record) => wrapped(btoa(`${toText(record)}\n`), 76)],
  ['quoted text', (record) => `"${toText(record)}"\n`],
  ["redis-cli's escapes", (record) => `${redisQuoted(record)}\n`],
  [
    "redis-cli's escapes, copied from a terminal",
    (record) => `127.0.0.1:6379> get a\n${wrapped(redisQuoted(record), 7 * 11)}\n`,
  ],
])('reads %s', (_name, spell) => {
  for (let padding = 0; padding < 60; padding++) {
    const record = sample(padding);
    expect(toText(read(spell(record)).record)).toBe(toText(record));
  }
});

test('keeps a last byte that only looks like a line end, and a + that only looks like a mark', () => {
  // Only the framing is read here, so the tag and the ciphertext may be anything.
  const record = Buffer.from(serializer.serializeSync(0));
  record.fill('\r\n', record.length - 2);
  record[56] = 62;
  const lines = wrapped(record.toString('base64'), 76);
  expect(lines).toMatch(/^.{75}\+\n.+$/);
  for (const printed of [record, Buffer.concat([record, Buffer.from('\n')]), lines])
    expect(toText(read(printed).record)).toBe(toText(record));
});

test.each([' ', '  .', '+', '|', '"', '\\'])('keeps a record that ends in %j under escapes', (ending) => {
  const record = sample();
  record.write(ending, record.length - ending.length);
  for (const printed of [
    psqlEscaped(record),
    table(psqlEscaped(record)),
    framed(psqlEscaped(record)),
    redisQuoted(record),
  ])
    expect(toText(read(printed).record)).toBe(toText(record));
});

test('keeps every byte that a wrapped line of escapes may start or end with', () => {
  const record = Buffer.from(serializer.serializeSync('x'.repeat(200)));
  for (const byte of everyByte) {
    record.fill(byte, record.length - 200).fill(1, record.length - 16);
    for (const printed of [wrapped(redisQuoted(record), 77), framed(psqlEscaped(record))])
      expect(toText(read(printed).record), `byte ${byte}`).toBe(toText(record));
  }
});

test('takes the search term off a cell', () => {
  const [term, text] = ['0123456789abcdef'.repeat(2), toText(sample())];
  for (const printed of [`${term}${text}\n`, table(term + text)])
    expect(read(printed)).toEqual({ term, record: new Uint8Array(Buffer.from(text, 'base64url')) });
});

const hex = `\\x${sample().toString('hex')}`;
test.each([
  ['nothing', '\n', /empty/],
  ['a missing Redis key', '(nil)\n', /empty/],
  ['a missing Redis key, as JSON', 'null\n', /empty/],
  ['no row', table(), /one row/],
  ['two rows', table(hex, hex), /several/],
  ['two columns', table(`${hex} | 5`), /one column/],
  ['an odd digit', hex.slice(0, -1), /cut short/],
  ['a cut record', hex.slice(0, -2), /not a whole/],
  ['bytes after the record', `${hex}00`, /not a whole/],
])('refuses %s', (_name, printed, message) => {
  expect(errorOf(() => read(printed))).toMatchObject({
    code: 'ERR_MALFORMED',
    message: expect.stringMatching(message),
  });
});
