// One run of rotation.mjs: fills a store with records of about 450 bytes, rotates it, checks it and removes it.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const [release, url, name, count] = process.argv.slice(2);
const records = Number(count);
const load = (file) => import(pathToFileURL(join(release, 'dist', file)).href);
const { Keyring, Serializer, generateKey } = await load('index.js');
const { SealedStore, memoryBackend, postgresBackend, redisBackend, sqliteBackend } =
  await load('store/index.js');
const driver = createRequire(new URL('../package.json', import.meta.url));

const OPENERS = {
  async postgres() {
    const pool = new (driver('pg').Pool)({ connectionString: url });
    const backend = postgresBackend(pool, { table: name });
    await backend.purge();
    return {
      backend,
      fill: (page) =>
        pool.query(`INSERT INTO ${name} SELECT $1, * FROM unnest($2::text[], $3::bytea[])`, [
          name,
          page.map(({ key }) => key),
          page.map(({ record }) => Buffer.from(record)),
        ]),
      close: () => pool.query(`DROP TABLE ${name}`).then(() => pool.end()),
    };
  },
  async redis() {
    const client = await driver('redis').createClient({ url }).connect();
    const backend = redisBackend(client);
    return {
      backend,
      fill: (page) => Promise.all(page.map(({ key, record }) => backend.set(name, key, record))),
      close: () =>
        storeUnder([newKey], backend)
          .clear()
          .then(() => client.close()),
    };
  },
  async sqlite() {
    const db = new (driver('libsql'))(join(url.slice('sqlite:'.length), name));
    db.exec('PRAGMA journal_mode = WAL');
    const backend = sqliteBackend(db);
    async function fill(page) {
      db.exec('BEGIN');
      for (const { key, record } of page) await backend.set(name, key, record);
      db.exec('COMMIT');
    }
    return { backend, fill, close: () => db.close() };
  },
};

const [oldKey, newKey] = [generateKey('old'), generateKey('new')];
const storeUnder = (keys, backend) =>
  new SealedStore({ serializer: new Serializer({ keys: new Keyring(keys) }), backend, namespace: name });

async function seed(fill) {
  const draft = memoryBackend();
  const store = storeUnder([oldKey], draft);
  for (let id = 0; id < records; id++) await store.set(String(id), { id, token: 'x'.repeat(300) });
  for await (const page of draft.scan(name)) await fill(page);
}

let collecting = 0;
/** What stays after a collection. The time that this takes is not counted. */
function memoryInUse() {
  const started = performance.now();
  globalThis.gc();
  globalThis.gc();
  collecting += performance.now() - started;
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

const { backend, fill, close } = await OPENERS[url.split(':')[0]]();
await seed(fill);
const store = storeUnder([newKey, oldKey], backend);
const samples = [memoryInUse()];
collecting = 0;
const started = performance.now();
const { rotated } = await store.rotate({
  onProgress({ scanned }) {
    if (scanned >= (samples.length * records) / 4) samples.push(memoryInUse());
  },
});
const seconds = (performance.now() - started - collecting) / 1000;

assert.equal(rotated, records);
assert.deepEqual(Object.keys(await store.keyUsage()), ['new']);
await close();
console.log(JSON.stringify({ seconds, growth: Math.max(...samples) - samples[0] }));
