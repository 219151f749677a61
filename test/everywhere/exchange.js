// Runs on every runtime: it writes its own records, and reads those that it is given.
import {
  Keyring,
  Serializer,
  defineClass,
  deserializeStream,
  serializeStream,
  toDocument,
  toText,
} from 'sealpack';

class Box {}
defineClass(Box, { name: 'Box', encrypted: ['hidden'] });
const keys = Keyring.parse(`shared:${'42'.repeat(32)}`);
const serializers = ['xchacha20-poly1305', 'xaes-256-gcm'].map(
  (suite) => new Serializer({ keys, suite, allow: [Box] }),
);

function sample(length) {
  const open = [
    new Date(5),
    new Map([[1n, new Set([/a/g])]]),
    new URL('https://example.com/a'),
    new URLSearchParams('a=b'),
    `\uFEFF${'é'.repeat(70)}`,
    '\ud800',
  ];
  const box = Object.assign(new Box(), { open });
  box.hidden = {
    box,
    text: 'é'.repeat(length),
    bytes: new Uint16Array(length).fill(7),
    error: new TypeError('m', { cause: -0 }),
    dom: new DOMException('m', 'AbortError'),
  };
  return box;
}

function summary(box) {
  const [date, map, url, search, ...strings] = box.open;
  const { text, bytes, error, dom } = box.hidden;
  const checks = [
    box instanceof Box,
    box.hidden.box === box,
    error instanceof TypeError,
    Object.is(error.cause, -0),
    dom instanceof DOMException,
    bytes.every((unit) => unit === 7),
  ];
  return JSON.stringify([
    checks,
    date,
    String(...map.get(1n)),
    url.href,
    search.get('a'),
    strings,
    text,
    bytes.length,
    error.message,
    dom.name,
  ]);
}

const LENGTHS = [1, 100_000];

export async function exchange(given) {
  const written = [];
  for (const serializer of serializers) {
    for (const length of LENGTHS) {
      const options = { context: String(length), ttl: 3_600_000 };
      written.push({ length, record: toText(await serializer.serialize(sample(length), options)) });
      written.push({
        length,
        record: toDocument(serializer.serializeSync(sample(length), { ...options, compress: true })),
      });
    }
  }
  const matches = given.map(
    ({ length, record }) =>
      summary(serializers[0].deserializeSync(record, { context: String(length) })) ===
      summary(sample(length)),
  );
  for await (const box of deserializeStream(serializers[1], serializeStream(serializers[0], [sample(3)])))
    matches.push(summary(box) === summary(sample(3)));
  return JSON.stringify({ written, matches });
}
