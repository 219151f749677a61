// Adds the samples that are missing. It never replaces one.
import { generateKeyPairSync } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import Keyv from 'keyv';
import Database from 'libsql';
import { toDocument } from '../../src/index.js';
import { SealedCookie } from '../../src/integrations/cookie.js';
import { SessionStore } from '../../src/integrations/express-session.js';
import { KeyvSealed } from '../../src/integrations/keyv.js';
import { formatEntry } from '../../src/keys/keyring-text.js';
import { SealedStore, TokenCache, sqliteBackend } from '../../src/store/index.js';
import { passphrase, rsaOaep } from '../../src/wrappers/index.js';
import { CASES } from '../support/cases.js';
import { box, key, makeVectors, serializerWith } from '../support/vectors.js';

process.chdir(import.meta.dirname);
const serializer = serializerWith();
const MILLENNIUM = 1000 * 365 * 86_400_000;

/** One sample a line, so that a diff shows that the old ones are untouched. */
function extend(file, list, { [list]: fresh, ...settings }) {
  const { [list]: old = [], ...oldSettings } = existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : {};
  const all = [...old, ...fresh.filter(({ name }) => !old.some((sample) => sample.name === name))];
  const lines = all.map((sample) => JSON.stringify(sample)).join(',\n');
  writeFileSync(file, `${JSON.stringify({ ...settings, ...oldSettings, [list]: [] }).slice(0, -2)}\n${lines}\n]}\n`);
}

extend('vectors.json', 'vectors', await makeVectors());

const shared = ['x'.repeat(1020), 'x'.repeat(1030)].map((text) => [text]).flatMap((item) => [item, item]);
const documentValues = { ...CASES, 'large shared objects': () => shared, 'a huge bigint': () => 2n ** 4096n };
const documents = Object.entries(documentValues).map(([name, build]) => ({ name, document: toDocument(serializer.serializeSync(box(build(), name))) }));
extend('documents.json', 'documents', { documents });

const cookies = [];
for (const [name, length] of [['whole', 10], ['split', 5000]]) {
  const parts = await new SealedCookie({ serializer, name, ttl: 1000 }).write(box(1, 'x'.repeat(length)));
  cookies.push({ name, length, header: parts.map((part) => part.split(';')[0]).join('; ') });
}
extend('cookies.json', 'cookies', { cookies });

const wrappedRing = async (wrapper) => `# For tests only.\n${formatEntry(key.id, await wrapper.wrap(key), new Date(0))}\n`;
if (!existsSync('passphrase.keys')) writeFileSync('passphrase.keys', await wrappedRing(passphrase('frozen sample')));
if (!existsSync('rsa.keys')) {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  writeFileSync('rsa-key.json', `${JSON.stringify(privateKey.export({ format: 'jwk' }))}\n`);
  writeFileSync('rsa.keys', await wrappedRing(rsaOaep({ privateKey })));
}

if (!existsSync('store.sqlite')) {
  const backend = sqliteBackend(new Database('store.sqlite'));
  const store = (namespace) => new SealedStore({ serializer, backend, namespace });
  await store('values').set('clé', box(1, 'secret'));
  await new SessionStore({ store: store('sessions'), ttl: MILLENNIUM }).set('sid', { cookie: { path: '/' }, user: box(2, 'secret') });
  await new TokenCache({ store: store('tokens') }).get('api', () => ({ value: 'token', ttl: MILLENNIUM }));
  await new Keyv(new KeyvSealed(store('cache')).keyvOptions).set('key', new Map([[1n, 2]]));
}
