import { createReadStream, createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { Keyring, deserializeStream, rotateStream, serializeStream } from '../../src/index.js';
import {
  Box,
  collect,
  nextKey,
  output,
  rejects,
  rotatedKeys,
  scratchFolder,
  serializerFor,
} from '../support/setup.js';

const serializer = serializerFor();
const values = [new Box(1, 'a'), null, undefined, 'last'];
const write = (options) => collect(serializeStream(serializer, values, options));
const read = (chunks, options) => collect(deserializeStream(serializer, chunks, options));

test('goes through Node streams', async () => {
  const path = join(scratchFolder(), 'export');
  const large = [...values, new Uint8Array(5_000_000).fill(3)];
  await pipeline(serializeStream(serializer, large, { context: 'c' }), createWriteStream(path));
  const found = await read(createReadStream(path), { context: 'c' });
  expect(found.slice(0, -1)).toEqual(values);
  expect(Buffer.compare(found.at(-1), large.at(-1))).toBe(0);
});

test('goes through Web streams, also those that cannot be iterated', async () => {
  const sealed = ReadableStream.from(serializeStream(serializer, ReadableStream.from(values)));
  expect(await read({ getReader: () => sealed.getReader() })).toEqual(values);
});

test('reads chunks of any size, and an empty stream', async () => {
  expect(await read(Array.from(Buffer.concat(await write()), (byte) => Uint8Array.of(byte)))).toEqual(values);
  expect(await read(serializeStream(serializer, []))).toEqual([]);
});

test.each([
  ['dropped', (frames) => frames.toSpliced(2, 1)],
  ['dropped just before the end', (frames) => frames.toSpliced(4, 1)],
  ['repeated', (frames) => frames.toSpliced(2, 0, frames[1])],
  ['reordered', (frames) => frames.with(1, frames[2]).with(2, frames[1])],
  ['spliced from another stream', (frames, other) => frames.with(2, other[2])],
  ['passed off as the last', (frames) => [frames[0], frames[1].with(0, 1)]],
])('detects a record that is %s', async (_name, change) => {
  await rejects(read(change(await write(), await write())), 'ERR_AUTHENTICATION');
});

test('detects a cut at any length, between records too, and bytes after the end', async () => {
  const whole = Buffer.concat(await write());
  for (let length = 0; length < whole.length; length++)
    await rejects(read([whole.subarray(0, length)]), 'ERR_MALFORMED');
  await rejects(read([whole, whole]), 'ERR_MALFORMED');
});

test('checks the context, the type and the size', async () => {
  await rejects(read(await write({ context: 'a' }), { context: 'b' }), 'ERR_AUTHENTICATION');
  await rejects(read(await write(), { type: Box }), 'ERR_TYPE_MISMATCH');
  await rejects(read([(await write())[0], Uint8Array.of(0, 255, 255, 255, 255)]), 'ERR_LIMIT');
  await rejects(read(['text']), 'ERR_USAGE');
});

test('closes its source when the reader stops early', async () => {
  const source = serializeStream(serializer, values);
  for await (const value of deserializeStream(serializer, source)) if (value) break;
  expect((await source.next()).done).toBe(true);
});

test('rotates without classes', async () => {
  const rotated = rotateStream(serializerFor([], { keys: rotatedKeys }), await write({ context: 'c' }), {
    context: 'c',
  });
  expect(
    await collect(
      deserializeStream(serializerFor([Box], { keys: new Keyring([nextKey]) }), rotated, { context: 'c' }),
    ),
  ).toEqual(values);
});

test('passes 1 GB through a process with a 32 MB heap, holding few buffers at a time', async () => {
  const script = `
    import { Keyring, Serializer, deserializeStream, generateKey, serializeStream } from 'sealpack';
    const serializer = new Serializer({ keys: new Keyring([generateKey()]) });
    function* rows() { for (let row = 0; row < 2 ** 14; row++) yield 'x'.repeat(2 ** 16); }
    let bytes = 0, held = 0;
    for await (const row of deserializeStream(serializer, serializeStream(serializer, rows()))) {
      bytes += row.length;
      if (bytes % 2 ** 27 === 0) { gc(); gc(); held = Math.max(held, process.memoryUsage().arrayBuffers); }
    }
    console.log(JSON.stringify({ bytes, held }));`;
  const { bytes, held } = JSON.parse(
    await output(process.execPath, [
      '--max-old-space-size=32',
      '--expose-gc',
      '--input-type=module',
      '-e',
      script,
    ]),
  );
  expect(bytes).toBe(2 ** 30);
  expect(held).toBeLessThan(2 ** 24);
});
