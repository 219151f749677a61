// Tenants' keys on PostgreSQL, against one plain keyring.
// Run: bash test/servers/with-servers.sh node bench/tenants.mjs
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { SealedStore, TenantKeys, postgresBackend } from '../dist/store/index.js';
import { race } from './race.mjs';
import { READ, WRITE, serializerWith, session } from './workloads.mjs';

const TENANTS = Number(process.env.TENANTS ?? 100_000);
const WORKING_SET = 1000;
const AT_ONCE = 50;

const { Pool } = createRequire(new URL('../package.json', import.meta.url))('pg');
const serializer = serializerWith();
const value = session(40);
const count = (number) => number.toLocaleString('en');

function memoryInUse() {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  // The second pass frees the buffers whose owners the first one found dead.
  collect();
  collect();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

async function roundTrip(own) {
  return own.deserialize(await own.serialize(value, WRITE), READ);
}

/** Gives every tenant its first keys, and notes the memory after each fifth of them. */
async function fill(tenants) {
  const before = memoryInUse();
  const rows = [];
  for (let done = 0; done < TENANTS;) {
    const names = Array.from({ length: AT_ONCE }, () => `tenant-${done++}`);
    await Promise.all(names.map((name) => roundTrip(serializer.withKeys(tenants.keysOf(name)))));
    if (done % (TENANTS / 5) < AT_ONCE) rows.push([done, memoryInUse() - before]);
  }
  return rows;
}

async function warmRoundTrips(tenants) {
  const step = Math.floor(TENANTS / WORKING_SET);
  const names = Array.from({ length: WORKING_SET }, (_, index) => `tenant-${index * step}`);
  let next = 0;
  const asNextTenant = () => roundTrip(serializer.withKeys(tenants.keysOf(names[next++ % WORKING_SET])));
  for (let index = 0; index < WORKING_SET; index++) assert.deepEqual(await asNextTenant(), value);
  const tasks = {
    plain: { run: () => roundTrip(serializer), async: true },
    tenants: { run: asNextTenant, async: true },
  };
  return race(tasks, { batch: WORKING_SET, time: 300 });
}

export async function measure() {
  const pool = new Pool({ connectionString: process.env.POSTGRES_URL });
  const table = `tenants_${randomBytes(6).toString('hex')}`;
  const store = new SealedStore({ serializer, backend: postgresBackend(pool, { table }), namespace: 'keys' });
  try {
    // No key expires during the fill, so that only the cache's bound can keep the memory flat.
    const memory = await fill(new TenantKeys({ store, cacheFor: 3_600_000 }));
    assert.deepEqual(Object.values(await store.keyUsage()), [TENANTS]);
    const { plain, tenants } = await warmRoundTrips(new TenantKeys({ store }));
    return [
      `| a session's round trip, with ${count(TENANTS)} tenants in PostgreSQL | µs | ratio |`,
      '| --- | --: | --: |',
      `| one plain keyring | ${plain.toFixed(1)} | 1.00× |`,
      `| \`withKeys\` in each call, ${count(WORKING_SET)} tenants in turn | ${tenants.toFixed(1)} | ${(tenants / plain).toFixed(2)}× |`,
      '',
      `| tenants served | ${memory.map(([served]) => count(served)).join(' | ')} |`,
      `| --- |${' --: |'.repeat(memory.length)}`,
      `| memory growth | ${memory.map(([, bytes]) => `${(bytes / 1e6).toFixed(1)} MB`).join(' | ')} |`,
    ].join('\n');
  } finally {
    await pool.query(`DROP TABLE IF EXISTS ${table}`).finally(() => pool.end());
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(await measure());
