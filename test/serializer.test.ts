import { addExtension, pack, unpack } from 'msgpackr';
import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { Keyring, Serializer, defineClass, generateKey, inspect, toText } from '../src/index.js';
import { parseEnvelope } from '../src/record/envelope.js';
import { Workspace } from '../src/record/workspace.js';
import { forger, tree } from './support/forge.js';
import {
  Box,
  SECRET,
  classNamed,
  codeOf,
  errorOf,
  holds,
  key,
  keys,
  make,
  nextKey,
  printed,
  rejects,
  rotatedKeys,
  roundTrip,
  serializerFor,
  sleep,
} from './support/setup.js';
import './classes/warnings.js';

const serializer = serializerFor();
const slowKeys = {
  currentKey: () => sleep(2).then(() => key),
  keyById: (id) => sleep(2).then(() => keys.keyById(id)),
};
const spyKeys = () => ({ currentKey: vi.fn(() => key), keyById: vi.fn((id) => keys.keyById(id)) });
const flipped = (record, bit) => record.with(bit >> 3, record[bit >> 3] ^ (1 << (bit & 7)));

describe.each(['xchacha20-poly1305', 'xaes-256-gcm'])('every byte is authenticated (%s)', (suite) => {
  const sealing = serializerFor([Box], { suite });
  const options = { context: 'c' };

  test.each([
    ['a small record', new Box({ a: [1, Uint8Array.of(1)] }, SECRET)],
    ['a record large enough for OpenSSL', new Box('x'.repeat(800), 'y'.repeat(800))],
    ['a record with no encrypted field', make(Box, { open: 1 })],
  ])('%s with a bit flipped, cut or extended is refused', (_name, value) => {
    const record = sealing.serializeSync(value, { ...options, ttl: 60_000 });
    expect(sealing.deserializeSync(record, options)).toEqual(value);
    for (let bit = 0; bit < record.length * 8; bit++)
      errorOf(() => sealing.deserializeSync(flipped(record, bit), options));
    for (let length = 0; length < record.length; length++) {
      expect(codeOf(() => sealing.deserializeSync(record.subarray(0, length), options))).toBe(
        'ERR_MALFORMED',
      );
    }
    expect(codeOf(() => sealing.deserializeSync(Uint8Array.of(...record, 0), options))).toBe('ERR_MALFORMED');
  });

  test('a large clear part is covered from end to end', () => {
    const record = sealing.serializeSync(new Box('x'.repeat(100_000), 0), options);
    for (const byte of [200, 50_000, 100_000]) {
      expect(codeOf(() => sealing.deserializeSync(flipped(record, 8 * byte), options))).toBe(
        'ERR_AUTHENTICATION',
      );
    }
  });

  test.each([10, 5000])('the context must match, at %i bytes', (length) => {
    const context = 'é'.repeat(length);
    const record = sealing.serializeSync('v', { context });
    expect(holds(record, context)).toBe(false);
    expect(sealing.deserializeSync(record, { context: Buffer.from(context) })).toBe('v');
    for (const other of [undefined, '', `${context}\0`, `è${context.slice(1)}`]) {
      expect(codeOf(() => sealing.deserializeSync(record, { context: other }))).toBe('ERR_AUTHENTICATION');
    }
  });

  test('either serializer reads the other suite, and equal values give different records', () => {
    expect(serializer.deserializeSync(sealing.serializeSync('v'))).toBe('v');
    expect(inspect(sealing.serializeSync('v')).suite).toBe(suite);
    expect(sealing.serializeSync('v')).not.toEqual(sealing.serializeSync('v'));
  });
});

test('no class code runs before the tag is checked, or on an expired record', () => {
  const hook = vi.fn();
  const Hooked = classNamed('Hooked', { create: () => (hook(), make(Hooked)), afterRead: hook });
  const record = serializerFor([Hooked], { now: () => 0 }).serializeSync(make(Hooked, { a: 1 }), { ttl: 1 });
  expect(codeOf(() => serializerFor([Hooked]).deserializeSync(flipped(record, record.length * 8 - 1)))).toBe(
    'ERR_AUTHENTICATION',
  );
  expect(codeOf(() => serializerFor([Hooked]).deserializeSync(record))).toBe('ERR_EXPIRED');
  expect(hook).not.toHaveBeenCalled();
});

test('a record is read as plain data with its key alone, and only if it is authentic', async () => {
  const record = serializer.serializeSync(new Box(1, [new Box(2, SECRET)]), { context: 'c' });
  const { root, classNames } = await serializerFor([]).readPlain(record, { context: 'c' });
  expect(root).toStrictEqual({ open: 1, hidden: [{ open: 2, hidden: SECRET }] });
  expect(classNames.get(root.hidden[0])).toBe('Box');
  await rejects(serializerFor([]).readPlain(record), 'ERR_AUTHENTICATION');
});

describe('the allowlist comes first', () => {
  const hook = vi.fn();
  const Admin = classNamed('Admin', { afterRead: hook, toFields: () => (hook(), {}) });

  test.each([
    ['at the root', () => make(Admin)],
    ['in a clear field', () => new Box([make(Admin)], 0)],
    ['in an encrypted field', () => new Box(0, new Map([[make(Admin), 1]]))],
  ])('a class outside it, %s, is refused with no key call and no class code', (_name, build) => {
    const record = serializerFor([Box, Admin]).serializeSync(build());
    hook.mockClear();
    const provider = spyKeys();
    const strict = serializerFor([Box], { keys: provider });
    expect(codeOf(() => strict.deserializeSync(record))).toBe('ERR_CLASS_NOT_ALLOWED');
    expect(codeOf(() => strict.serializeSync(build()))).toBe('ERR_CLASS_NOT_ALLOWED');
    for (const spy of [provider.keyById, provider.currentKey, hook]) expect(spy).not.toHaveBeenCalled();
  });

  test('an unlisted subclass is refused, not stored as its parent', () => {
    class Plain extends Box {}
    const Named = defineClass(class extends Box {}, { name: 'Named' });
    for (const type of [Plain, Named])
      expect(codeOf(() => serializer.serializeSync(new type(1, 2)))).toBe('ERR_CLASS_NOT_ALLOWED');
  });

  test('a body cannot use a class that its header does not name', () => {
    expect(codeOf(() => serializer.deserializeSync(forger(key)({ secret: tree([-12, 0, 0, 0]) })))).toBe(
      'ERR_MALFORMED',
    );
  });

  test('a hostile class name is escaped in the error, and a hostile key id never reaches the provider', () => {
    const provider = spyKeys();
    const reader = serializerFor([], { keys: provider });
    expect(
      errorOf(() => reader.deserializeSync(forger(key)({ classes: ['\x1b[2J\x9b\u202e', 1] }))).message,
    ).toContain('"\\u001b[2J\\u009b\\u202e"');
    for (const id of ['../etc', '../etc', 'a\n', '', 'x'.repeat(65)])
      expect(codeOf(() => reader.deserializeSync(forger(key)({ id })))).toBe('ERR_MALFORMED');
    expect(provider.keyById).not.toHaveBeenCalled();
  });
});

describe('keys', () => {
  const record = serializer.serializeSync('v');
  const readWith = (provider) => () => new Serializer({ keys: provider }).deserializeSync(record);

  test('a wrong key, a missing key and a changed record give three codes', () => {
    expect(codeOf(readWith(new Keyring([generateKey('k1')])))).toBe('ERR_KEY_MISMATCH');
    expect(codeOf(readWith(new Keyring([nextKey])))).toBe('ERR_KEY_NOT_FOUND');
    expect(codeOf(() => serializer.deserializeSync(flipped(record, record.length * 8 - 1)))).toBe(
      'ERR_AUTHENTICATION',
    );
  });

  test('each byte of the commitment is compared', () => {
    const { commitmentStart } = parseEnvelope(record);
    for (let at = commitmentStart; at < commitmentStart + 32; at++)
      expect(codeOf(() => serializer.deserializeSync(flipped(record, at * 8)))).toBe('ERR_KEY_MISMATCH');
  });

  test('a key that is replaced or removed stops at once', () => {
    const live = { id: 'k1', secret: key.secret.slice() };
    const provider = { currentKey: () => live, keyById: vi.fn(() => live) };
    const reader = new Serializer({ keys: provider });
    expect(reader.deserializeSync(record)).toBe('v');
    live.secret[31] ^= 1;
    expect(codeOf(() => reader.deserializeSync(record))).toBe('ERR_KEY_MISMATCH');
    provider.keyById.mockReturnValue(undefined);
    expect(codeOf(() => reader.deserializeSync(record))).toBe('ERR_KEY_NOT_FOUND');
  });

  test.each([
    [undefined],
    [{ id: 'a', secret: new Uint8Array(32) }],
    [{ id: 'a', secret: new Uint8Array(16).fill(1) }],
    [{ id: 'a', secret: 'x'.repeat(32) }],
    [{ id: 'a b', secret: key.secret }],
  ])('a bad key from the provider is refused (%#)', (bad) =>
    expect(
      codeOf(() => new Serializer({ keys: { keyById: () => bad, currentKey: () => bad } }).serializeSync(1)),
    ).toBe('ERR_KEY_INVALID'),
  );

  test("the provider's error is the cause", async () => {
    const cause = new Error('down');
    const throwing = () => {
      throw cause;
    };
    expect(errorOf(readWith({ currentKey: throwing, keyById: throwing }))).toMatchObject({
      code: 'ERR_KEY_PROVIDER',
      cause,
    });
    const rejecting = async () => throwing();
    const failing = new Serializer({ keys: { currentKey: rejecting, keyById: rejecting } });
    await expect(failing.serialize(1)).rejects.toMatchObject({ code: 'ERR_KEY_PROVIDER', cause });
    expect(codeOf(() => failing.deserializeSync(record))).toBe('ERR_USAGE');
  });

  test('more keys than the cache holds all work', () => {
    const many = Array.from({ length: 100 }, (_, index) => generateKey('x'.repeat(index % 60) + index));
    const reader = new Serializer({ keys: new Keyring(many) });
    for (const each of many)
      expect(
        reader.deserializeSync(new Serializer({ keys: new Keyring([each]) }).serializeSync(each.id)),
      ).toBe(each.id);
  });
});

describe('expiry and rotation', () => {
  test('a record is valid up to its expiry', () => {
    let time = 1000;
    const timed = serializerFor([], { now: () => time });
    const record = timed.serializeSync('v', { ttl: 500 });
    expect(inspect(record).expiresAt).toEqual(new Date(1500));
    time = 1499;
    expect(timed.deserializeSync(record)).toBe('v');
    time = 1500;
    expect(codeOf(() => timed.deserializeSync(record))).toBe('ERR_EXPIRED');
    time = NaN;
    expect(codeOf(() => timed.deserializeSync(record))).toBe('ERR_USAGE');
  });

  test.each([false, true])(
    'rotate needs no classes, and keeps content and expiry (compress: %s)',
    async (compress) => {
      const value = new Box(Uint8Array.of(1), SECRET);
      const record = serializer.serializeSync(value, { context: 'c', ttl: 60_000, compress });
      const rotator = new Serializer({ keys: rotatedKeys, suite: 'xaes-256-gcm' });
      expect(await rotator.needsRotation(record)).toBe(true);
      const rotated = await rotator.rotate(toText(record), { context: 'c' });
      expect(rotator.needsRotationSync(rotated)).toBe(false);
      expect(new Serializer({ keys: rotatedKeys }).needsRotationSync(rotated)).toBe(true);
      expect(inspect(rotated)).toEqual({ ...inspect(record), keyId: 'k2', suite: 'xaes-256-gcm' });
      expect(
        serializerFor([Box], { keys: new Keyring([nextKey]) }).deserializeSync(rotated, { context: 'c' }),
      ).toEqual(value);
    },
  );

  test('rotate does not launder a changed record', () => {
    const record = Buffer.from(serializer.serializeSync(new Box('user', 0)));
    record.write('root', record.indexOf('user'));
    expect(codeOf(() => serializer.rotateSync(record))).toBe('ERR_AUTHENTICATION');
  });
});

describe('limits are the same in both directions', () => {
  const nested = (depth, wrap = (inner) => [inner]) => Array.from({ length: depth }).reduce(wrap, 0);

  test.each([
    ['maxDepth', 5, new Box([[0]], nested(4))],
    ['maxValues', 8, new Box([1, new Date(0)], new Set([1, 2, 3]))],
    ['maxBytes', serializer.serializeSync('x'.repeat(300)).length, 'x'.repeat(300)],
  ])('%s', (name, exact, value) => {
    const [enough, short] = [exact, exact - 1].map((limit) =>
      serializerFor([Box], { limits: { [name]: limit } }),
    );
    const record = enough.serializeSync(value);
    expect(enough.deserializeSync(record)).toEqual(value);
    for (const action of [
      () => short.serializeSync(value),
      () => short.deserializeSync(record),
      () => short.deserializeSync(toText(record)),
    ]) {
      expect(errorOf(action)).toMatchObject({ code: 'ERR_LIMIT', message: expect.stringContaining(name) });
    }
  });

  test('the greatest depth fits the stack in both directions', () => {
    const deep = serializerFor([Box], { limits: { maxDepth: 1_000_000 } });
    for (const wrap of [
      (inner) => new Box(inner, 0),
      (inner) => new Box(0, inner),
      (inner) => new Set([inner]),
      (inner) => ({ inner }),
    ]) {
      expect(roundTrip(deep, nested(1500, wrap))).toBeTypeOf('object');
      expect(codeOf(() => deep.serializeSync(nested(100_000, wrap)))).toBe('ERR_LIMIT');
    }
  });

  test('maxBytes caps the inflated size', () => {
    const value = 'é'.repeat(8000);
    const record = serializer.serializeSync(value, { compress: true });
    expect(record.length).toBeLessThan(300);
    expect(serializer.serializeSync(value).length).toBeGreaterThan(16_000);
    const small = serializerFor([], { limits: { maxBytes: 10_000 } });
    expect(codeOf(() => small.deserializeSync(record))).toBe('ERR_LIMIT');
    expect(codeOf(() => small.serializeSync(value, { compress: true }))).toBe('ERR_LIMIT');
  });
});

describe('changes during a call have no effect', () => {
  const slow = serializerFor([Box], { keys: slowKeys });

  test('on write', async () => {
    const [value, context] = [new Box(Uint8Array.of(1), { bytes: Uint8Array.of(2) }), Uint8Array.of(3)];
    const pending = slow.serialize(value, { context });
    value.open[0] = value.hidden.bytes[0] = context[0] = value.hidden.added = 9;
    expect(await slow.deserialize(await pending, { context: Uint8Array.of(3) })).toEqual(
      new Box(Uint8Array.of(1), { bytes: Uint8Array.of(2) }),
    );
  });

  test.each([10, 20_000])('on read, with many reads at once (%i bytes)', async (length) => {
    const values = ['a', 'b', 'c'].map((letter) => letter.repeat(length));
    const records = values.map((value) => serializer.serializeSync(value));
    const pending = records.map((record) => slow.deserialize(record));
    for (const record of records) record.fill(0);
    expect(await Promise.all(pending)).toEqual(values);
  });

  test('hooks, getters and providers may call the same serializer', () => {
    const inner = serializer.serializeSync('inner');
    const again = () =>
      reentered.deserializeSync(inner) + reentered.deserializeSync(reentered.serializeSync('!'));
    const Hooked = classNamed('Hooked', {
      encrypted: ['b'],
      toFields: ({ b }) => ({ a: again(), b }),
      fromFields: (fields) => make(Hooked, { ...fields, c: again() }),
    });
    let inProvider = false;
    const keyById = (id) => {
      if (!inProvider) {
        inProvider = true;
        again();
        inProvider = false;
      }
      return keys.keyById(id);
    };
    const reentered = serializerFor([Hooked], { keys: { currentKey: () => key, keyById } });
    expect(roundTrip(reentered, [make(Hooked, { b: Uint8Array.of(5) }), 'after'])).toEqual([
      { a: 'inner!', b: Uint8Array.of(5), c: 'inner!' },
      'after',
    ]);
  });
});

describe('nothing leaks on the side', () => {
  // Buffer.from would itself put the secret in the pool.
  const reachable = (view) => new TextDecoder().decode(view.buffer).includes(SECRET);

  test.each([1, 500, 100_000])(
    "no plaintext stays in msgpackr's buffer, the Buffer pool or the input (%i repeats)",
    (repeats) => {
      const views = [pack('before')];
      Buffer.allocUnsafe(4000);
      Buffer.allocUnsafe(4000);
      const pool = Buffer.allocUnsafe(4000);
      new Uint8Array(pool.buffer).fill(0);
      const record = serializer.serializeSync(new Box(0, [SECRET, SECRET.repeat(repeats)]));
      serializer.deserializeSync(record);
      serializer.rotateSync(record);
      views.push(pack('after'), pool, record);
      expect(views.filter(reachable)).toEqual([]);
    },
  );

  test('records and binary results own their memory', () => {
    const record = serializer.serializeSync(new Box(Buffer.from('a'), Uint8Array.of(1)));
    const { open, hidden } = serializer.deserializeSync(record);
    for (const bytes of [record, open, hidden]) expect(bytes.buffer.byteLength).toBe(bytes.length);
  });

  test('the workspace is wiped after a read, a rotation and a failure', () => {
    const copy = vi.spyOn(Workspace.prototype, 'copy');
    for (const action of [
      (record) => serializer.deserializeSync(record),
      (record) => serializer.rotateSync(record),
      (record) => errorOf(() => serializer.deserializeSync(record, { type: Box })),
    ]) {
      action(serializer.serializeSync(SECRET));
      expect(copy.mock.results.at(-1).value.every((byte) => byte === 0)).toBe(true);
    }
    copy.mockRestore();
  });

  test('what a hook, a getter or a schema says stays out of the error until asked for', () => {
    const thrown = new Error(SECRET);
    const raise = () => {
      throw thrown;
    };
    const Hooked = classNamed('Hooked', { afterRead: raise });
    const errors = [
      errorOf(() => roundTrip(serializerFor([Hooked]), make(Hooked))),
      errorOf(() =>
        serializer.serializeSync(Object.defineProperty({}, 'a', { enumerable: true, get: raise })),
      ),
      errorOf(() =>
        serializer.deserializeSync(serializer.serializeSync({ [SECRET]: 1 }), { schema: z.strictObject({}) }),
      ),
    ];
    for (const error of errors) {
      expect(printed(error) + JSON.stringify(error)).not.toContain(SECRET);
      expect(printed(error.revealSensitiveCause())).toContain(SECRET);
    }
  });

  test("a built-in's own complaint about a bad body is not passed on", () => {
    expect(
      printed(errorOf(() => serializer.deserializeSync(forger(key)({ secret: tree([-21, SECRET]) })))),
    ).not.toContain(SECRET);
  });

  test('a serializer prints no key', () =>
    expect(printed(serializer) + JSON.stringify(serializer)).not.toMatch(/secret|Uint8Array/));
});

describe('no global state', () => {
  test('two serializers may give one name to different classes', () => {
    const [First, Second] = [classNamed('Same'), classNamed('Same')];
    const [first, second] = [serializerFor([First]), serializerFor([Second])];
    const record = first.serializeSync(make(First));
    expect(second.deserializeSync(record)).toBeInstanceOf(Second);
    expect(first.deserializeSync(record)).toBeInstanceOf(First);
    expect(codeOf(() => second.serializeSync(make(First)))).toBe('ERR_CLASS_NOT_ALLOWED');
  });

  test('other users of msgpackr keep their results, and their extensions see nothing of ours', () => {
    const withExtension = forger(key)({ secret: Buffer.from([0x91, 0x91, 0xd4, 42, 0, 0x90]) });
    const theirs = pack({ a: 'theirs' });
    const capture = vi.fn(() => Buffer.alloc(0));
    addExtension({ Class: Uint8Array, type: 42, pack: capture, unpack: capture });
    const value = new Box(Uint8Array.of(1), [Uint8Array.of(2), 'x'.repeat(2_000_000)]);
    expect(roundTrip(serializer, value)).toEqual(value);
    expect(codeOf(() => serializer.deserializeSync(withExtension))).toBe('ERR_MALFORMED');
    expect(capture).not.toHaveBeenCalled();
    expect(unpack(theirs)).toEqual({ a: 'theirs' });
  });
});

describe('options', () => {
  const record = serializer.serializeSync(new Box(1, 2));

  test.each([
    () => new Serializer(),
    () => new Serializer({}),
    () => new Serializer({ keys, alow: [] }),
    () => new Serializer({ keys, allow: Box }),
    () => new Serializer({ keys, allow: [undefined] }),
    () => new Serializer({ keys, allow: [class {}] }),
    () => new Serializer({ keys, suite: 'aes' }),
    () => new Serializer({ keys, limits: { maxbytes: 1 } }),
    () => new Serializer({ keys, limits: { maxBytes: NaN } }),
    () => serializer.serializeSync(1, { contxt: 'a' }),
    () => serializer.serializeSync(1, { encrypted: 'all' }),
    () => serializer.serializeSync(1, { encrypt: true }),
    () => serializer.serializeSync(1, { compress: 'no' }),
    () => serializer.serializeSync(1, { context: 42 }),
    () => serializer.serializeSync(1, { context: null }),
    () => serializer.serializeSync(1, { context: '\ud800' }),
    () => serializer.serializeSync(1, { ttl: 0 }),
    () => serializer.serializeSync(1, { ttl: NaN }),
    () => serializer.serializeSync(1, { ttl: '60' }),
    () => serializer.serializeSync(1, { ttl: 1, expiresAt: new Date() }),
    () => serializer.serializeSync(1, 'context'),
    () => serializer.deserializeSync(record, { ttl: 1 }),
    () => serializer.deserializeSync(record, { type: 'Box' }),
    () => serializer.deserializeSync(record, { schema: {} }),
    () => serializer.rotateSync(record, { type: Box }),
    () => serializerFor([], { keys: slowKeys }).serializeSync(1),
  ])('a wrong one is ERR_USAGE (%#)', (action) => expect(codeOf(action)).toBe('ERR_USAGE'));

  test('the async calls reject and never throw', async () => {
    await rejects(serializer.serialize(1, null), 'ERR_USAGE');
    for (const input of [undefined, null, 1, {}, [], '', '!'])
      await rejects(serializer.deserialize(input), 'ERR_MALFORMED');
  });

  test('type accepts subclasses, and nothing else', () => {
    const Sub = defineClass(class extends Box {}, { name: 'Sub' });
    const both = serializerFor([Box, Sub]);
    expect(both.deserializeSync(both.serializeSync(new Sub()), { type: Box })).toBeInstanceOf(Sub);
    expect(codeOf(() => both.deserializeSync(record, { type: Sub }))).toBe('ERR_TYPE_MISMATCH');
    expect(codeOf(() => both.deserializeSync(both.serializeSync({ open: 1 }), { type: Box }))).toBe(
      'ERR_TYPE_MISMATCH',
    );
  });

  test('schema validates, and gives its output unless type asks for the instance', async () => {
    const schema = z.object({ open: z.number().transform(String) });
    expect(serializer.deserializeSync(record, { schema })).toStrictEqual({ open: '1' });
    expect(serializer.deserializeSync(record, { schema, type: Box })).toStrictEqual(new Box(1, 2));
    expect(codeOf(() => serializer.deserializeSync(record, { schema: z.string() }))).toBe('ERR_VALIDATION');
    const later = schema.refine(async () => false);
    await rejects(serializer.deserialize(record, { schema: later }), 'ERR_VALIDATION');
    expect(codeOf(() => serializer.deserializeSync(record, { schema: later }))).toBe('ERR_USAGE');
  });
});
