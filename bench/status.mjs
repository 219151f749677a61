// `status` on more and more tenants. Each has a store in Redis, rows in a shared PostgreSQL table, and keys there too.
// Run: bash test/servers/with-servers.sh node bench/status.mjs
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { SealedColumn } from '../dist/columns/index.js';
import { status } from '../dist/config/index.js';
import { Keyring, Serializer } from '../dist/index.js';
import { SealedStore, TenantKeys, postgresBackend, redisBackend } from '../dist/store/index.js';

const SIZES = [125, 250, 500, 1000];
const RECORDS = 20;
const ROWS = 20;
const RUNS = 3;

const require = createRequire(new URL('../package.json', import.meta.url));
const count = (number) => number.toLocaleString('en');
const times = (length, make) => Promise.all(Array.from({ length }, (_, index) => make(index)));

async function fastest(work) {
  let best = Infinity;
  for (let run = 0; run < RUNS; run++) {
    const start = performance.now();
    await work();
    best = Math.min(best, performance.now() - start);
  }
  return best;
}

export async function measure() {
  process.env.SEALPACK_KEYS = `k1:${randomBytes(32).toString('base64url')}`;
  const serializer = new Serializer({ keys: Keyring.fromEnv() });
  const redis = await require('redis').createClient({ url: process.env.REDIS_URL }).connect();
  const db = new (require('pg').Pool)({ connectionString: process.env.POSTGRES_URL });
  const table = `status_${randomBytes(6).toString('hex')}`;
  const keyBackend = postgresBackend(db, { table: `${table}_keys` });
  const keys = new TenantKeys({
    store: new SealedStore({ serializer, backend: keyBackend, namespace: 'keys' }),
  });

  const serializerOf = (name) => serializer.withKeys(keys.keysOf(name));
  const storeOf = (name) =>
    new SealedStore({
      serializer: serializerOf(name),
      backend: redisBackend(redis, { keyPrefix: `${table}:` }),
      namespace: `${name}/notes`,
    });
  const columnOf = (name) => ({
    sealed: new SealedColumn({ serializer: serializerOf(name), name: 'contacts.phone' }),
    db,
    table,
    column: 'phone',
    primaryKey: 'id',
    where: { tenant: name },
  });
  const list = [];
  const config = {
    tenants: { keys, list, stores: (name) => [storeOf(name)], columns: (name) => [columnOf(name)] },
  };

  async function addTenant(name) {
    const [store, { sealed }] = [storeOf(name), columnOf(name)];
    await times(RECORDS, (index) => store.set(String(index), { text: 'x'.repeat(200) }));
    const phones = await times(ROWS, (index) => sealed.seal(`555 01${index}`));
    await db.query(`INSERT INTO ${table} (tenant, phone) SELECT $1, unnest($2::text[])`, [name, phones]);
    list.push(name);
  }

  try {
    await db.query(`CREATE TABLE ${table} (id serial PRIMARY KEY, tenant text, phone text);
      CREATE INDEX ON ${table} (tenant, id)`);
    const rows = [];
    for (const size of SIZES) {
      while (list.length < size) await addTenant(`tenant-${list.length}`);
      await db.query(`ANALYZE ${table}`);
      const time = await fastest(async () => {
        const { ok, tenants } = await status(config);
        assert(ok && tenants.length === size);
        assert(tenants.every(({ keys: [{ records }] }) => records === RECORDS + ROWS));
      });
      rows.push({ size, time, each: time / size });
    }
    return [
      '| tenants | records and rows | `status`, seconds | ms for each tenant | ratio |',
      '| --: | --: | --: | --: | --: |',
      ...rows.map(
        ({ size, time, each }) =>
          `| ${count(size)} | ${count(size * (RECORDS + ROWS))} | ${(time / 1000).toFixed(2)} | ${each.toFixed(2)} | ${(each / rows[0].each).toFixed(2)}× |`,
      ),
    ].join('\n');
  } finally {
    redis.destroy();
    await db.query(`DROP TABLE IF EXISTS ${table}, ${table}_keys`).finally(() => db.end());
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(await measure());
