// One target for each parser. A case passes if it gives a correct value or a SealpackError.
import assert from 'node:assert/strict';
import { inspect as show } from 'node:util';
import { deflateRawSync } from 'node:zlib';
import { unpack } from 'msgpackr';
import {
  Keyring,
  SealpackError,
  deserializeStream,
  inspect,
  isRecord,
  serializeStream,
  toDocument,
  toText,
} from '../../src/index.js';
import { printedRecord } from '../../src/cli/records/printed-record.js';
import { SealedColumn } from '../../src/columns/index.js';
import { SealedCookie } from '../../src/integrations/cookie.js';
import { CASES } from '../support/cases.js';
import { describeValue } from '../support/describe.js';
import { forger, tree } from '../support/forge.js';
import { box, key, serializerWith } from '../support/vectors.js';
import { mutator } from './mutator.js';

const serializer = serializerWith();
const forge = forger(key);

const assertSame = (actual, expected) => assert.deepEqual(describeValue(actual), describeValue(expected));

function refusedOr(action, check = () => {}) {
  let value;
  try {
    value = action();
  } catch (error) {
    if (!(error instanceof SealpackError)) throw error;
    return false;
  }
  check(value);
  return true;
}

const values = Object.values(CASES).map((build) => box(build(), [1, 'a']));
const records = values.map((value, index) =>
  serializerWith({ suite: index % 2 ? 'xaes-256-gcm' : undefined }).serializeSync(value, {
    ttl: 1,
    compress: index % 3 === 0,
  }),
);
const trees = values
  .map(({ open }) => unpack(serializer.serializeSync(box(open, 0))))
  .map((record) => [record[9].flat(), record[10]]);
const documents = records.map((record) => JSON.stringify(toDocument(record)));
const TOKENS = [
  null,
  true,
  0,
  1,
  2,
  3,
  15,
  2 ** 32 - 1,
  2 ** 32,
  0.5,
  NaN,
  '',
  'length',
  '__proto__',
  'constructor',
  'then',
  'Error',
  'ff',
  '0',
];

const frames = [];
for await (const frame of serializeStream(serializer, [1, 'two', [3]])) frames.push(frame);
const cookie = new SealedCookie({ serializer, name: 'sid', ttl: 1, path: `/${'p'.repeat(1900)}` });
const cookieValues = ['short', 'x'.repeat(1600)];
const cookieHeaders = await Promise.all(
  cookieValues.map(async (value) => (await cookie.write(value)).map((part) => part.split(';')[0]).join('; ')),
);
const [base64, hex] = ['base64', 'hex'].map((encoding) => Buffer.from(key.secret).toString(encoding));
const keyrings = [
  `a:${base64}`,
  `# c\r\nb:${hex}@2020-01-01T00:00:00+01:00\r\na:${base64}`,
  `export SEALPACK_KEYS="a:${base64}\\nb:${hex},"`,
];

const columnOptions = { serializer, name: 'users.email', search: { keys: new Keyring([key]) } };
const strictColumn = new SealedColumn(columnOptions);
const migratingColumn = new SealedColumn({ ...columnOptions, readPlaintext: true });
const cellValues = ['a@example.com', 'nKJzc', 7];
const cells = cellValues.map((value) => strictColumn.sealSync(value, { row: 1 }));

const wrapped = (text, end) => text.match(/.{1,76}/g).join(end);
const escaped = (byte) => `\\x${byte.toString(16).padStart(2, '0')}`;
const PRINTERS = [
  (bytes) => ` record\n--------\n \\x${bytes.toString('hex')}\n(1 row)\n`,
  (bytes) => `-[ RECORD 1 ]--\nrecord | \\x${bytes.toString('hex')}\n`,
  (bytes) => ` encode\n--------\n ${wrapped(bytes.toString('base64'), '+\n ')}\n(1 row)\n`,
  (bytes) => `${wrapped(bytes.toString('base64'), '\r\n')}\r\n`,
  (bytes) => `X'${bytes.toString('hex').toUpperCase()}'\n`,
  (bytes) => `"\\x9c\\xa2sp${[...bytes.subarray(4)].map(escaped).join('')}"\n`,
  (bytes) => `${'0'.repeat(32)}${toText(bytes)}\n`,
  (bytes) => JSON.stringify(toDocument(bytes), null, 2),
];

/** Mongoose may drop an object that holds no value. */
function withoutEmptyObjects(json) {
  if (Array.isArray(json)) return json.map(withoutEmptyObjects);
  if (!(json instanceof Object)) return json;
  const entries = Object.entries(json).map(([name, value]) => [name, withoutEmptyObjects(value)]);
  return Object.fromEntries(
    entries.filter(([name, value]) => name === 'added' || JSON.stringify(value) !== '{}'),
  );
}

/** Without the key, a changed record must give nothing but its own value. */
function outsider(input, value) {
  isRecord(input);
  refusedOr(() => inspect(input), show);
  refusedOr(() => toDocument(input), JSON.stringify);
  return refusedOr(
    () => serializer.deserializeSync(input),
    (read) => assertSame(read, value),
  );
}

function forgedBody({ below, pick, mutate, bytes }) {
  const [tokens, blobs] = pick(trees);
  const body =
    below(3) === 0
      ? bytes(tree(tokens, blobs))
      : tree(
          mutate(tokens, () => (below(2) ? -1 - below(25) : pick(TOKENS)), pick(trees)[0]),
          blobs,
        );
  const classes = ['Box', 1, 'Größe', 1];
  if (below(2)) return forge({ classes, clear: body, secret: tree([0]) });
  if (below(8)) return forge({ classes, secret: body });
  const compressed = Buffer.concat([Buffer.of(0, 0, body.length >> 8, body.length), deflateRawSync(body)]);
  return forge({ classes, flags: 1, secret: below(2) ? bytes(compressed) : compressed });
}

/** Each returns whether the input was accepted. */
export const TARGETS = {
  header({ below, bytes }) {
    const index = below(records.length);
    return outsider(bytes(records[index]), values[index]);
  },
  text({ below, text }) {
    const index = below(records.length);
    return outsider(text(toText(records[index])), values[index]);
  },
  // A key holder may write any value. It is correct if it can be written and read again unchanged.
  body(random) {
    const record = forgedBody(random);
    refusedOr(() => toDocument(record), JSON.stringify);
    return refusedOr(
      () => serializer.deserializeSync(record),
      (value) => assertSame(serializer.deserializeSync(serializer.serializeSync(value)), value),
    );
  },
  document({ below, pick }) {
    const index = below(documents.length);
    const document = JSON.parse(documents[index]);
    let [holder, name] = [{ document }, 'document'];
    do [holder, name] = [holder[name], below(8) ? pick(Object.keys(holder[name])) : 'added'];
    while (holder[name] instanceof Object && below(3));
    if (below(4))
      holder[name] = pick([...TOKENS, [], {}, [holder[name]], JSON.parse(pick(documents))._sealpack]);
    else delete holder[name];
    return refusedOr(
      () => serializer.deserializeSync(document),
      () =>
        assert.deepEqual(withoutEmptyObjects(document), withoutEmptyObjects(toDocument(document._sealpack))),
    );
  },
  async stream({ below, pick, mutate, bytes }) {
    const whole = below(4) ? bytes(Buffer.concat(frames)) : Buffer.concat(mutate(frames, () => pick(frames)));
    const cut = below(whole.length);
    const read = [];
    try {
      for await (const value of deserializeStream(serializer, [whole.subarray(0, cut), whole.subarray(cut)]))
        read.push(value);
    } catch (error) {
      if (!(error instanceof SealpackError)) throw error;
      assert.deepEqual(read, [1, 'two', [3]].slice(0, read.length));
      return false;
    }
    assert.deepEqual(read, [1, 'two', [3]]);
    return true;
  },
  keyring({ below, pick, bytes, text }) {
    const input = below(2)
      ? text(pick(keyrings))
      : bytes(Buffer.from(pick(keyrings), pick(['utf8', 'utf16le'])));
    try {
      const ring = Keyring.parse(input);
      assert(ring.ids.every((id) => /^[\w.-]{1,64}$/.test(id) && ring.keyById(id).secret.length === 32));
      return true;
    } catch (error) {
      if (error.code !== 'ERR_KEY_INVALID') throw error;
      assert.doesNotMatch(error.message, /[\w+/]{16}/);
      return false;
    }
  },
  async cookie({ below, text }) {
    const index = Number(below(8) === 0);
    const { status, value } = await cookie.read(text(cookieHeaders[index]));
    assert.equal(value, status === 'valid' ? cookieValues[index] : undefined);
    return status === 'valid';
  },
  async 'stale cookie'({ below, text }) {
    const isValidSent = below(2) === 0;
    const header = [text(cookieHeaders[0]), isValidSent ? cookieHeaders[0] : 'other=1'].join('; ');
    const { status, value } = await cookie.read(header);
    assert.equal(value, isValidSent || status === 'valid' ? cookieValues[0] : undefined);
    return status === 'valid';
  },
  // Under readPlaintext, text that has lost its header is plaintext, and comes back as it is.
  cell({ below, text }) {
    const index = below(cells.length);
    const cell = text(cells[index]);
    refusedOr(
      () => migratingColumn.openSync(cell, { row: 1 }),
      (value) => assert([cellValues[index], cell].includes(value)),
    );
    assert(!refusedOr(() => strictColumn.openSync(cell, { row: 2 })));
    return refusedOr(
      () => strictColumn.openSync(cell, { row: 1 }),
      (value) => assert.equal(value, cellValues[index]),
    );
  },
  'printed record'({ below, pick, bytes, text }) {
    const index = below(records.length);
    const printed = pick(PRINTERS)(Buffer.from(records[index]));
    const input = below(4) ? Buffer.from(text(printed)) : bytes(Buffer.from(printed));
    return refusedOr(
      () => serializer.deserializeSync(printedRecord(input).record),
      (value) => assertSame(value, values[index]),
    );
  },
  // What `decrypt` builds, with no classes.
  async 'plain content'(random) {
    try {
      show(await serializer.readPlain(forgedBody(random)));
      return true;
    } catch (error) {
      if (!(error instanceof SealpackError)) throw error;
      return false;
    }
  },
};

/** Returns how many cases were accepted. A failure names the seed and the case. */
export async function fuzz(name, cases, seed) {
  const random = mutator(seed);
  const builtIns = () => [Object, Array, Error].map((type) => Reflect.ownKeys(type.prototype));
  const before = builtIns();
  let accepted = 0;
  for (let index = 0; index < cases; index++) {
    try {
      accepted += Number(await TARGETS[name](random));
    } catch (cause) {
      throw new Error(`Target ${name} failed at case ${index} of seed ${seed}.`, { cause });
    }
  }
  assert.deepEqual(builtIns(), before);
  return accepted;
}
