// One process of columns.mjs: it migrates a table in one of two ways, or writes to it until it is told to stop.
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { SealedColumn } from '../dist/columns/index.js';
import { Keyring, Serializer } from '../dist/index.js';

const { Pool } = createRequire(new URL('../package.json', import.meta.url))('pg');
const { job, table, rows, sampled, share } = JSON.parse(process.argv[2]);
const db = new Pool({ connectionString: process.env.POSTGRES_URL });
const column = new SealedColumn({
  serializer: new Serializer({ keys: Keyring.fromEnv() }),
  name: 'users.email',
  search: { keys: Keyring.fromEnv('SEALPACK_SEARCH_KEYS'), normalize: (text) => text.toLowerCase() },
  readPlaintext: true,
});

/** What stays after a collection. */
function memoryInUse() {
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

const JOBS = {
  async migrate() {
    const memory = [];
    function onProgress({ scanned }) {
      if (scanned < ((memory.length + 1) * rows) / 10) return;
      memory.push(memoryInUse());
      process.send('a tenth');
    }
    const result = await column.migrate({ db, table, column: 'email', primaryKey: 'id', onProgress });
    return { ...result, memory };
  },

  /** The usual script: it reads a page, and compares and swaps each row with a statement of its own. */
  async rowByRow() {
    const page = `SELECT id, email FROM ${table} WHERE id > $1 ORDER BY id LIMIT 500`;
    const swap = `UPDATE ${table} SET email = $1 WHERE id = $2 AND email = $3`;
    for (let last = 0; last < sampled; last += 500) {
      for (const { id, email } of (await db.query(page, [last])).rows)
        await db.query(swap, [column.sealSync(column.openSync(email)), id, email]);
    }
  },

  /** Each write adds a "+" to the value and one to `writes`, so a lost write shows even after later ones. */
  async write() {
    const state = { isStopped: false };
    process.once('message', () => (state.isStopped = true));
    while (!state.isStopped) {
      const id = 2 * Math.floor((Math.random() * rows) / 2) + share;
      const [{ email }] = (await db.query(`SELECT email FROM ${table} WHERE id = $1`, [id])).rows;
      const cell = column.sealSync(`${column.openSync(email)}+`);
      await db.query(`UPDATE ${table} SET email = $1, writes = writes + 1 WHERE id = $2`, [cell, id]);
      await sleep(10);
    }
  },

  async check() {
    const page = `SELECT id, email, writes FROM ${table} WHERE id > $1 ORDER BY id LIMIT 5000`;
    const found = { right: 0, writes: 0 };
    for (let last = 0; last < rows; last += 5000) {
      for (const { id, email, writes } of (await db.query(page, [last])).rows) {
        const expected = `user${id}@example.com${'+'.repeat(writes)}`;
        if (email !== expected && column.openSync(email) === expected) found.right++;
        found.writes += writes;
      }
    }
    return found;
  },
};

await db.query('SELECT');
process.send('ready');
await once(process, 'message');
process.send({ result: await JOBS[job]() }, () => process.exit());
