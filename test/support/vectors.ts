// Makes vectors with today's code: to be frozen, and to check today's writer against the Python reader.
import { deflateRawSync } from 'node:zlib';
import { Keyring, Serializer, defineClass, serializeStream } from '../../src/index.js';
import { CASES } from './cases.js';
import { describeValue } from './describe.js';
import { forger, pack, tree } from './forge.js';

export const key = { id: 'frozen', secret: Uint8Array.from({ length: 32 }, (_, index) => index + 1) };
const longIdKey = { id: 'k'.repeat(64), secret: key.secret.toReversed() };
export const NOW = Date.UTC(2027, 0, 1);

export class Box {}
export class Größe {}
defineClass(Box, { name: 'Box', encrypted: ['hidden'] });
defineClass(Größe, { name: 'Größe', version: 300, encrypted: 'all' });
export const box = (open, hidden) => Object.assign(new Box(), { open, hidden });

export const serializerWith = (options) =>
  new Serializer({ keys: new Keyring([key, longIdKey]), allow: [Box, Größe], now: () => NOW, ...options });

const hex = (bytes) => Buffer.from(bytes).toString('hex');
const text = (bytes) => Buffer.from(bytes).toString('base64url');
const nested = (depth) => [...Array.from({ length: depth }, () => [-9, 1]).flat(), null];

function goodRecords() {
  const shared = { a: 1 };
  const family = box([shared, box(1, null)], {
    shared,
    size: Object.assign(new Größe(), { cm: 180 }),
    inner: box(2, 3),
  });
  family.open[1].hidden = [family, family.open[1]];
  const samples = [
    ...Object.entries(CASES).map(([name, build]) => [name, box(build(), build())]),
    ['instances and references across the trees', family],
    ['plain root', { a: [box(1, 2)] }],
    ['no encrypted field', Object.assign(new Box(), { open: 1 })],
    ['all encrypted', box(1, 2), { encrypt: 'all' }],
    ['compressed', box('a', ['b'.repeat(2000), new Uint8Array(2000)]), { compress: true }],
    ['context and expiry', box(1, 2), { context: 'sessión:42', ttl: 1 }],
    ['two pages', Array.from({ length: 4100 }, () => 0), { compress: true }],
    ['long key id', 1, {}, { keys: new Keyring([longIdKey]) }],
  ];
  return ['xchacha20-poly1305', 'xaes-256-gcm'].flatMap((suite) =>
    samples.map(([name, value, options, settings]) => ({
      name: `${name} (${suite})`,
      record: text(serializerWith({ suite, ...settings }).serializeSync(value, options)),
      ...(options?.context && { context: hex(options.context) }),
      value: describeValue(value),
    })),
  );
}

function badRecords() {
  const forge = forger(key);
  const good = forge({ classes: ['Box', 1], clear: tree([-12, 0, 0, 1, 'open', 7]), secret: tree([]) });
  const body = (...parts) => forge({ classes: ['Box', 1], secret: tree(...parts) });
  const compressed = (length, data) =>
    forge({
      flags: 1,
      secret: Buffer.concat([Buffer.from(length.toString(16).padStart(8, '0'), 'hex'), data]),
    });
  const deflated = deflateRawSync(tree([null]));
  return Object.entries({
    ERR_MALFORMED: {
      empty: [],
      'JSON in place of a record': Buffer.from('{"a":1}'),
      'cut short': good.subarray(0, -1),
      'a byte added': Buffer.concat([good, Buffer.of(0)]),
      'thirteen elements': good.with(0, 0x9d),
      'a key id with a slash': forge({ id: '../key' }),
      'an expiry that is NaN': forge({ expiry: NaN }),
      'a class without a version': forge({ classes: ['Box'] }),
      'class version 0': forge({ classes: ['Box', 0] }),
      'a map among the tokens': body([{ a: 1 }]),
      'an extension among the tokens': body([new Date(0)]),
      'an array among the tokens': body([[1]]),
      'an empty page': forge({ secret: Buffer.concat([pack([[null], []]), pack([])]) }),
      'a short page before another': forge({ secret: Buffer.concat([pack([[-9, 1], [null]]), pack([])]) }),
      'bytes after the plaintext': forge({ secret: Buffer.concat([tree([null]), Buffer.of(0)]) }),
      'no secret value': body([]),
      'a token left over': body([null, null]),
      'a clear token left over': forge({ clear: tree([-1, null]) }),
      'a blob left over': body([null], [[1]]),
      'a missing blob': body([-16, 0]),
      'an unknown tag': body([-24]),
      'a count past the end': body([-9, 2 ** 32 - 1]),
      'a reference ahead': body([-9, 1, -2, 1]),
      'a clear reference in the clear tree': forge({ clear: tree([-9, 1, -3, 0]), secret: tree([]) }),
      'a secret tag in a secret array': body([-9, 1, -1, null]),
      'a class outside the table': body([-12, 1, 0, 0]),
      'an unknown shape': body([-10, 1]),
      'a name that is a number': body([-10, 0, 1, 5, null]),
      'a Map with an odd count': body([-14, 1, null]),
      'a bigint that is not hex': body([-7, '0x1']),
      'half a UTF-16 unit': body([-8], [[1]]),
      'half an Int16': body([-16, 6], [[1]]),
      'an unknown binary kind': body([-16, 99], [[1]]),
      'an unknown error kind': body([-18, 1, 'Function']),
      'inflates to more than it states': compressed(3, deflated),
      'inflates to less than it states': compressed(5, deflated),
      'not DEFLATE': compressed(4, Buffer.of(0xff, 0xff)),
    },
    ERR_UNSUPPORTED_FORMAT: {
      'version 127': forge({ version: 127 }),
      'suite 127': forge({ suite: 127 }),
      'flag 64': forge({ flags: 64 }),
    },
    ERR_CLASS_NOT_ALLOWED: {
      'a foreign class, under an unknown key': forge({ id: 'other', classes: ['Box', 2, 'Admin', 1] }),
    },
    ERR_CLASS_VERSION: { 'a newer class version': forge({ classes: ['Box', 2] }) },
    ERR_KEY_NOT_FOUND: { 'an unknown key': forge({ id: 'other' }) },
    ERR_KEY_MISMATCH: { 'another key under the id': forger({ ...key, secret: longIdKey.secret })() },
    ERR_AUTHENTICATION: {
      'a changed clear field': good.with(good.indexOf('open') + 4, 8),
      'a changed tag': good.with(-1, good.at(-1) ^ 1),
      'another context': forge({ context: 'other' }),
      'expired, and with another context': forge({ expiry: NOW, context: 'other' }),
    },
    ERR_EXPIRED: { 'expires now': forge({ expiry: NOW }) },
    ERR_LIMIT: { 'depth 257': body(nested(257)), 'states 4 GB inflated': compressed(2 ** 32 - 1, deflated) },
  }).flatMap(([error, records]) =>
    Object.entries(records).map(([name, record]) => ({ name, record: text(record), error })),
  );
}

async function streams() {
  const values = [box(1, 'a'), null, 'last'];
  const frames = [];
  for await (const frame of serializeStream(serializerWith(), values, { context: 'backup' }))
    frames.push(frame);
  return [
    ['stream', frames, { value: values.map((value) => describeValue(value)) }],
    ['stream cut between records', frames.slice(0, -1), { error: 'ERR_MALFORMED' }],
    ['stream with a record dropped', frames.toSpliced(2, 1), { error: 'ERR_AUTHENTICATION' }],
    ['stream of version 127', frames.with(0, frames[0].with(15, 127)), { error: 'ERR_UNSUPPORTED_FORMAT' }],
  ].map(([name, parts, outcome]) => ({
    name,
    stream: text(Buffer.concat(parts)),
    context: hex('backup'),
    ...outcome,
  }));
}

export async function makeVectors() {
  const keys = Object.fromEntries([key, longIdKey].map(({ id, secret }) => [id, hex(secret)]));
  return {
    keys,
    allow: { Box: 1, Größe: 300 },
    now: NOW,
    vectors: [...goodRecords(), ...badRecords(), ...(await streams())],
  };
}
