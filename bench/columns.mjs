// Migrating a column of PostgreSQL under load, and what an encrypted column costs in TypeORM.
// Run: bash test/servers/with-servers.sh node bench/columns.mjs
// For a quick trial, set COLUMN_ROWS=10000 and COLUMN_ROUNDS=1.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { DataSource, EntitySchema } from 'typeorm';
import { EncryptionTransformer } from 'typeorm-encrypted';
import { Keyring, Serializer, generateKey } from '../dist/index.js';
import { sealEntities } from '../dist/integrations/typeorm/index.js';

const ROWS = Number(process.env.COLUMN_ROWS ?? 1_000_000);
/** A statement for each row would take too long on all of them. */
const SAMPLED = Math.ceil(ROWS / 20 / 500) * 500;
const ROUNDS = Number(process.env.COLUMN_ROUNDS ?? 7);

const driver = createRequire(new URL('../package.json', import.meta.url))('pg');
const newName = () => `columns_${randomBytes(6).toString('hex')}`;
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const whole = (number) => Math.round(number).toLocaleString('en');
const line = (...cells) => `| ${cells.join(' | ')} |`;
const env = {
  ...process.env,
  SEALPACK_KEYS: `data:${randomBytes(32).toString('base64')}`,
  SEALPACK_SEARCH_KEYS: `search:${randomBytes(32).toString('base64')}`,
};

/** Resolves once the process has connected and begun. */
async function start(job, table, share) {
  const settings = JSON.stringify({ job, table, rows: ROWS, sampled: SAMPLED, share });
  const child = fork(new URL('columns-job.mjs', import.meta.url), [settings], {
    env,
    execArgv: ['--expose-gc'],
  });
  let result;
  child.on('message', (message) => (result = message.result));
  const closed = once(child, 'close');
  await Promise.race([once(child, 'message'), closed]);
  const started = performance.now();
  child.send('go');
  const ended = closed.then(([status, signal]) => {
    assert(status === 0 || signal === 'SIGKILL', `${job} failed`);
    return { ...result, seconds: (performance.now() - started) / 1000 };
  });
  return { child, ended };
}

/** Runs `work` on a table of plaintext while two processes write to it, and then `inspect`. */
async function underLoad(db, work, inspect) {
  const table = newName();
  await db.query(`CREATE TABLE ${table} (id int PRIMARY KEY, email text, writes int DEFAULT 0);
    INSERT INTO ${table} SELECT n, 'user' || n || '@example.com' FROM generate_series(1, ${ROWS}) n; ANALYZE ${table}`);
  const writers = await Promise.all([1, 2].map((share) => start('write', table, share)));
  const result = await work(table).finally(() => writers.forEach(({ child }) => child.send('stop')));
  await Promise.all(writers.map(({ ended }) => ended));
  const found = await inspect?.(table);
  await db.query(`DROP TABLE ${table}`);
  return { ...result, ...found };
}

/** The time includes the run that is killed, and checking its rows again. */
async function migrateWithKill(table) {
  const doomed = await start('migrate', table);
  doomed.child.once('message', () => doomed.child.kill('SIGKILL'));
  const { seconds: lost } = await doomed.ended;
  const { seconds, ...result } = await (await start('migrate', table)).ended;
  return { ...result, seconds: lost + seconds };
}

async function migration() {
  const db = new driver.Pool({ connectionString: process.env.POSTGRES_URL });
  const run = async (job, table) => (await start(job, table)).ended;
  const plain = await underLoad(db, (table) => run('rowByRow', table));
  const ours = await underLoad(db, migrateWithKill, async (table) => {
    const { right, writes } = await run('check', table);
    return { right, writes };
  });
  await db.end();
  assert.deepEqual([ours.scanned, ours.failed, ours.right], [ROWS, 0, ROWS]);
  assert(ours.writes > 0 && ours.sealed < ROWS * 0.91);

  const [rate, plainRate] = [ROWS / ours.seconds, SAMPLED / plain.seconds];
  const megabytes = (bytes) => `${(bytes / 1e6).toFixed(1)} MB`;
  return [
    line(
      'sealing a column, rows a second',
      '`migrate`',
      'one statement for each row',
      'ratio',
      'memory after a tenth',
      'its peak',
    ),
    '| --- | --: | --: | --: | --: | --: |',
    line(
      `PostgreSQL, ${whole(ROWS)} rows, one kill, ${whole(ours.writes)} writes of two writers and none lost`,
      whole(rate),
      `${whole(plainRate)} on the first ${whole(SAMPLED)}`,
      `${(rate / plainRate).toFixed(1)}×`,
      megabytes(ours.memory[0]),
      megabytes(Math.max(...ours.memory)),
    ),
  ];
}

async function repositoryWith(column, seal) {
  const name = newName();
  const id = { type: 'int', primary: true, generated: true };
  const entity = new EntitySchema({
    name,
    columns: { id, email: { type: 'text', unique: true, ...column } },
  });
  const url = process.env.POSTGRES_URL;
  const source = await new DataSource({
    type: 'postgres',
    driver,
    url,
    entities: [entity],
    synchronize: true,
  }).initialize();
  await seal?.(source, name);
  return { source, name, users: source.getRepository(entity), made: 0 };
}

const address = (number) => `user${number}@example.com`;
const newUser = (table) => ({ email: address(table.made++) });
const WORKLOADS = [
  [
    'insert 1,000 rows at once',
    3,
    (table) => table.users.insert(Array.from({ length: 1000 }, () => newUser(table))),
  ],
  ['insert one row', 300, (table) => table.users.insert(newUser(table))],
  [
    'find one row by its value',
    300,
    async ({ users, made }) => {
      const email = address(Math.floor(Math.random() * made));
      assert.equal((await users.findOneBy({ email })).email, email);
    },
  ],
  ['read 1,000 rows', 5, ({ users }) => users.find({ take: 1000 })],
];

async function inTypeorm() {
  const serializer = new Serializer({ keys: new Keyring([generateKey()]) });
  const search = { keys: new Keyring([generateKey()]) };
  // It can be searched only with a fixed IV.
  const [key, iv] = [32, 16].map((length) => randomBytes(length).toString('hex'));
  const transformer = new EncryptionTransformer({ key, iv, algorithm: 'aes-256-cbc', ivLength: 16 });
  const tables = [
    await repositoryWith({}, (source, name) =>
      sealEntities(source, { serializer, columns: { [`${name}.email`]: { search } } }),
    ),
    await repositoryWith({ transformer }),
    await repositoryWith({}),
  ];
  const lines = [
    line(
      'a unique column in TypeORM, µs a call',
      'sealpack',
      'typeorm-encrypted (CBC, fixed IV)',
      'plaintext',
      'time against typeorm-encrypted',
      'against plaintext',
    ),
    '| --- | --: | --: | --: | --: | --: |',
  ];
  for (const [title, calls, call] of WORKLOADS) {
    const times = tables.map(() => []);
    for (let round = 0; round < ROUNDS; round++) {
      for (const [index, table] of tables.entries()) {
        const started = performance.now();
        for (let turn = 0; turn < calls; turn++) await call(table);
        times[index].push(((performance.now() - started) * 1000) / calls);
      }
    }
    const [ours, ...others] = times.map(median);
    lines.push(
      line(title, ...[ours, ...others].map(whole), ...others.map((time) => `${(ours / time).toFixed(2)}×`)),
    );
  }
  for (const { source, name } of tables) {
    await source.query(`DROP TABLE ${name}`);
    await source.destroy();
  }
  return lines;
}

export async function measure() {
  return [...(await migration()), '', ...(await inTypeorm())].join('\n');
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(await measure());
