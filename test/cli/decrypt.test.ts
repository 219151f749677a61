import { expect, test } from 'vitest';
import { cellContext } from '../../src/columns/cell.js';
import { toDocument, toText } from '../../src/index.js';
import { Box, SECRET, cli, entryOf, key, nextKey, serializerFor } from '../support/setup.js';
import { files } from './fixtures.js';

const serializer = serializerFor();
const decrypt = (input, ...parameters) =>
  cli(['decrypt', ...parameters], { input, env: { SEALPACK_KEYS: entryOf(key) } });

test('shows the content as JSON without its classes, and escapes what a terminal would obey', async () => {
  const hidden = {
    text: `${SECRET}\x1b[2J\x9b\u202e`,
    at: new Date(0),
    roles: new Set(['a']),
    big: 2n ** 70n,
    inner: new Box(1, 2),
  };
  const box = new Box(JSON.parse('{"__proto__":{"a":1},"toJSON":"text"}'), hidden);
  hidden.back = box;
  const [record, ring] = files(serializer.serializeSync(box, { context: 'c', compress: true }), entryOf(key));
  const { status, stdout, stderr } = await cli(['decrypt', record, '--keys', ring, '--context', 'c']);
  expect([status, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(/^[ -~\n]+$/);
  expect(JSON.parse(stdout)).toEqual({
    open: box.open,
    hidden: {
      text: hidden.text,
      at: '1970-01-01T00:00:00.000Z',
      roles: ['a'],
      big: String(2n ** 70n),
      inner: { open: 1, hidden: 2 },
      back: '[reference]',
    },
  });
});

test('shows an expired record, and says so', async () => {
  const record = serializerFor([Box], { now: () => 1000 }).serializeSync(new Box(1, SECRET), { ttl: 1000 });
  const { stdout, stderr } = await decrypt(record, '--json');
  expect(JSON.parse(stdout)).toEqual({
    keyId: 'k1',
    suite: 'xchacha20-poly1305',
    classes: ['Box'],
    expiresAt: '1970-01-01T00:00:02.000Z',
    expired: true,
    value: { open: 1, hidden: SECRET },
  });
  expect(JSON.parse(stderr).notice.code).toBe('SEALPACK_EXPIRED');
});

test('takes a context of any bytes from a file', async () => {
  const context = Uint8Array.of(0, 255, 10);
  expect(
    (await decrypt(serializer.serializeSync(1, { context }), '--context-file', ...files(context))).stdout,
  ).toBe('1\n');
});

test('shows nothing of a record that does not pass its checks', async () => {
  const record = serializer.serializeSync(new Box('open', SECRET));
  const results = await Promise.all([
    decrypt(record.with(-1, record.at(-1) ^ 1)),
    decrypt(JSON.stringify({ ...toDocument(record), open: 'edited' })),
    decrypt(serializer.serializeSync(SECRET, { context: 'c' })),
    decrypt(record, '--keys', ...files(entryOf(nextKey))),
  ]);
  expect(results.map(({ status, stdout, stderr }) => [status, stdout, /ERR_\w+/.exec(stderr)[0]])).toEqual([
    [1, '', 'ERR_AUTHENTICATION'],
    [1, '', 'ERR_AUTHENTICATION'],
    [1, '', 'ERR_AUTHENTICATION'],
    [1, '', 'ERR_KEY_NOT_FOUND'],
  ]);
  expect(results[2].stderr).toMatch(/Give --context/);
});

test("opens a column's cell, given its name and row", async () => {
  const term = 'ab'.repeat(16);
  const cell =
    term + toText(serializer.serializeSync(SECRET, { context: cellContext('users.email', term, '7') }));
  const [opened, noRow, noColumn, inspected] = await Promise.all([
    decrypt(cell, '--column', 'users.email', '--row', '7'),
    decrypt(cell, '--column', 'users.email'),
    decrypt(cell),
    cli(['inspect', '--json'], { input: cell }),
  ]);
  expect(JSON.parse(opened.stdout)).toBe(SECRET);
  expect(noRow).toMatchObject({ status: 1, stderr: expect.stringContaining('--row') });
  expect(noColumn).toMatchObject({ status: 2, stderr: expect.stringContaining('--column') });
  expect(JSON.parse(inspected.stdout)).toMatchObject({ keyId: 'k1', term });
});
