// What differs between Node and other runtimes. vitest.config.ts runs this file once for each set-up.
import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import zlib from 'node:zlib';
import { Unpackr, isNativeAccelerationEnabled } from 'msgpackr';
import { describe, expect, test, vi } from 'vitest';
import * as node from '../../src/base/platform-node.js';
import * as portable from '../../src/base/platform-portable.js';
import { defineClass } from '../../src/index.js';
import { PAGE_TOKENS } from '../../src/record/trees.js';
import { hashId } from '../../src/store/location.js';
import { SECRET, output, root, roundTrip, serializerFor } from '../support/setup.js';

const serializer = serializerFor();
const noise = (length) =>
  new Uint8Array(length).map((_, index) => Math.imul(index, index * 0x9e3779b1) >>> 24);

test('each project runs on what its name says', ({ task }) => {
  const spies = [vi.spyOn(Unpackr.prototype, 'unpack'), vi.spyOn(zlib, 'inflateRawSync')];
  roundTrip(serializer, 'a', { compress: true });
  const [nodeMsgpackr, nodeZlib] = spies.map((spy) => spy.mock.calls.length > 0);
  vi.restoreAllMocks();
  expect({ addon: nodeMsgpackr && isNativeAccelerationEnabled, nodeZlib }).toEqual(
    {
      core: { addon: true, nodeZlib: true },
      'no-addon': { addon: false, nodeZlib: true },
      portable: { addon: false, nodeZlib: false },
    }[task.file.projectName],
  );
});

test('strings of every kind of header and alphabet come back, in any order', () => {
  const texts = [0, 1, 15, 31, 32, 64, 65, 255, 256, 6001, 70_000].flatMap((length) =>
    ['a', 'é', '€', '😀', '\ufeff', '\0'].map((letter) => `${letter.repeat(length)}${length}`),
  );
  // The addon decodes up to 255 strings at once, and joins ASCII ones with the bytes between them.
  const value = Array.from({ length: 700 }, (_, index) => [texts[(index * 37) % texts.length], -0.1 * index]);
  expect(roundTrip(serializer, value)).toEqual(value);
});

test('a tree comes back whole when it ends at, just before or just after the end of a page', () => {
  class Lists {}
  const forLists = serializerFor([defineClass(Lists, { name: 'Lists', encrypted: ['secret'] })]);
  const shared = {};
  for (const pages of [1, 2]) {
    for (let length = pages * PAGE_TOKENS - 16; length <= pages * PAGE_TOKENS; length++) {
      const list = () => Array.from({ length }, (_, index) => index);
      const instance = (more) => Object.assign(new Lists(), { clear: list(), secret: list(), ...more });
      for (const value of [list(), instance(), instance({ a: shared, b: shared })])
        expect(isDeepStrictEqual(roundTrip(forLists, value), value)).toBe(true);
    }
  }
});

test.each(['a', 'é€😀', '\ufeffa\0', 'x'.repeat(5000)])(
  'an id has one place on every platform (%#)',
  (id) => {
    const hashed = Buffer.from(`sealpack/id\0Zürich\0${id}`);
    expect(hashId('Zürich', id)).toBe(createHash('sha256').update(hashed).digest('base64url'));
  },
);

describe.each(Object.entries({ node, portable }))('DEFLATE of the %s platform', (_, { deflate, inflate }) => {
  test.each([1, 63, 8192, 16_384, 300_000])('gives %i bytes that both platforms inflate', (length) => {
    for (const plaintext of [noise(length), new Uint8Array(length).fill(7)]) {
      for (const reader of [node, portable])
        expect(Buffer.compare(reader.inflate(deflate(plaintext), length), plaintext)).toBe(0);
    }
  });

  test('refuses data that outgrows its stated length, is cut short or is damaged', () => {
    const deflated = zlib.deflateRawSync(new Uint8Array(100_000));
    expect(() => void inflate(deflated, 99_999)).toThrow();
    expect(() => void inflate(deflated, 10)).toThrow();
    expect(() => inflate(deflated.subarray(0, -3), 100_000)).toThrow();
    expect(() => inflate(Uint8Array.of(0xff, 0xff), 10)).toThrow();
  });
});

test.each([1, 100, 100_000])("compression leaves nothing in Node's buffers (%i repeats)", (repeats) => {
  const made = vi.spyOn(Buffer, 'allocUnsafe').mockImplementation((size) => Buffer.alloc(size));
  const value = [SECRET.repeat(repeats), noise(repeats)];
  const back = roundTrip(serializer, value, { compress: true });
  const buffers = made.mock.results.map((result) => result.value);
  made.mockRestore();
  expect(back).toEqual(value);
  // A smaller one could be a slice of the pool, which every Buffer's `.buffer` can show.
  expect(buffers.some((buffer) => buffer.length < Buffer.poolSize)).toBe(false);
  expect(buffers.some((buffer) => buffer.some((byte) => byte !== 0))).toBe(false);
});

test('msgpackr holds no decoded string once the caller has dropped the value', async () => {
  const program = `
    import { getHeapSnapshot } from 'node:v8';
    import { buffer } from 'node:stream/consumers';
    import { Keyring, Serializer, generateKey } from './dist/index.js';
    const serializer = new Serializer({ keys: new Keyring([generateKey()]) });
    const secret = Buffer.alloc(200, 'q7');
    (() => void serializer.deserializeSync(serializer.serializeSync([secret.toString(), 'é', secret.toString()])))();
    console.log(String((await buffer(getHeapSnapshot())).includes(secret)));`;
  expect(await output(process.execPath, ['--input-type=module', '-e', program], { cwd: root })).toBe(
    'false\n',
  );
});

// A value that is encrypted whole is encoded page by page, through one array.
test.each([4093, 4094, 4095, 8189, 8190, 8191, 20_000])(
  'an array of %i tokens ends where it should',
  (length) => {
    const numbers = Array.from({ length }, (_, index) => index);
    expect(roundTrip(serializer, numbers)).toEqual(numbers);
    // Long texts end the early encoding, part of the way through.
    const mixed = numbers.map((number) => (number > 5000 ? 'x'.repeat(300) : number));
    expect(roundTrip(serializer, mixed)).toEqual(mixed);
  },
);
