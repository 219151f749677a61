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
import { SealedColumn } from 'sealpack/columns';
import { SealedCookie } from 'sealpack/cookie';
import { Sessions } from 'sealpack/sessions';
import { SealedStore, memoryBackend } from 'sealpack/store';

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

/** What the entry points that need nothing of Node give back. */
async function useEntryPoints([serializer]) {
  const pairOf = (line) => line.split(';')[0];
  const cookie = new SealedCookie({ serializer, name: 'c', ttl: 60_000 });
  const column = new SealedColumn({
    serializer,
    name: 'users.email',
    search: { keys: Keyring.parse(`search:${'43'.repeat(32)}`) },
  });
  const store = new SealedStore({ serializer, backend: memoryBackend(), namespace: 'sessions' });
  const sessions = new Sessions({ store, userOf: (data) => data.user });
  const session = await sessions.open(new Request('https://example.com'));
  session.data.user = 'ada';
  await session.save();
  const devices = await sessions.sessionsOf('ada');
  await sessions.revoke('ada');
  return {
    cookie: (await cookie.read(pairOf((await cookie.write('value'))[0]))).value,
    cell: column.openSync(column.sealSync('value')),
    terms: await column.searchTerms('value'),
    devices: [devices.length, (await sessions.sessionsOf('ada')).length],
  };
}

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
  return JSON.stringify({ written, matches, entryPoints: await useEntryPoints(serializers) });
}
