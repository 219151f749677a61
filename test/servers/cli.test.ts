// The command line against real servers, fed by the real psql, redis-cli and base64.
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { Cluster, Redis } from 'ioredis';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { printedRecord } from '../../src/cli/records/printed-record.js';
import { Keyring, generateKey, toDocument, toText } from '../../src/index.js';
import { SealedStore, postgresBackend, redisBackend } from '../../src/store/index.js';
import { hashId } from '../../src/store/location.js';
import { asides, ringFile } from '../cli/fixtures.js';
import { Box, SECRET, cli, entryOf, serializerFor } from '../support/setup.js';
import { relayTo } from './relay.js';

const { REDIS_URL, REDIS_CLUSTER_URL, POSTGRES_URL } = process.env;
const unique = () => `cli_${randomUUID().replaceAll('-', '')}`;
const value = { open: 'a', hidden: SECRET.repeat(10) };

/** Ids of their own, since other tests leave records in these servers. */
function twoKeys() {
  const [old, next] = [generateKey(), generateKey()];
  const serializer = serializerFor([Box], { keys: new Keyring([old]) });
  return { old, next, serializer, ring: ringFile(`${entryOf(next)}\n${entryOf(old)}\n`) };
}

function onRedis(client) {
  onTestFinished(() => client.disconnect());
  return { backend: redisBackend(client), options: [] };
}

/** A cluster has one database, in which other tests leave damaged entries. */
function clusterBehindPrefix() {
  const keyPrefix = `${unique()}:`;
  return {
    ...onRedis(new Cluster([REDIS_CLUSTER_URL], { keyPrefix })),
    options: ['--key-prefix', keyPrefix],
  };
}

function onPostgres() {
  const [pool, table] = [new pg.Pool({ connectionString: POSTGRES_URL }), unique()];
  onTestFinished(() => pool.query(`DROP TABLE ${table}`).finally(() => pool.end()));
  return { backend: postgresBackend(pool, { table }), options: ['--table', table], pool, table };
}

async function filled(backend, serializer, count) {
  const namespace = unique();
  const store = new SealedStore({ serializer, backend, namespace });
  await Promise.all(
    Array.from({ length: count }, (_, id) => store.set(`id${id}`, new Box(value.open, value.hidden))),
  );
  return namespace;
}

describe('decrypt takes a record as it is printed by', () => {
  const printedBy = (command, env) =>
    execFileSync('bash', ['-o', 'pipefail', '-c', command], { env: { ...process.env, ...env } });

  /** Each output is read in this process, and the first also by the command. */
  async function expectRecord(commands, record, old, env) {
    const outputs = commands.map((command) => printedBy(command, env));
    for (const [index, printed] of outputs.entries()) {
      const read = () => toText(printedRecord(printed).record);
      expect(read, `${commands[index]}\n${printed}`).not.toThrow();
      expect(read(), commands[index]).toBe(toText(record));
    }
    const { stdout } = await cli(['decrypt', '--namespace', env.NS, '--hash', env.HASH], {
      input: outputs[0],
      env: { SEALPACK_KEYS: entryOf(old) },
    });
    expect(JSON.parse(stdout)).toEqual(value);
  }

  test('psql', async () => {
    const { old, serializer } = twoKeys();
    const { backend, pool, table } = onPostgres();
    const NS = await filled(backend, serializer, 1);
    const HASH = hashId(NS, 'id0');
    const record = await backend.get(NS, HASH);
    await pool.query(`ALTER TABLE ${table} ADD document jsonb`);
    await pool.query(`UPDATE ${table} SET document = $1`, [toDocument(record)]);
    const psql = (flags, sql) => `psql -X "$POSTGRES_URL" ${flags} -c "${sql}"`;
    const select = (flags, column) => psql(flags, `SELECT ${column} FROM ${table}`);
    const escaping = (command) => `PGOPTIONS='-c bytea_output=escape' ${command}`;
    const wrapped = '-P format=wrapped -P columns=60';
    const tables = [
      '',
      '-At',
      '-t',
      '-x',
      '-P border=2',
      "-At -c '\\timing'",
      wrapped,
      `${wrapped} -x -P border=0`,
      `${wrapped} -x -P border=2 -P linestyle=unicode -c '\\timing'`,
    ];
    const copy = psql('', `COPY ${table} (record) TO STDOUT`);
    const commands = [
      ...[...tables, '--csv', '-x --csv'].flatMap((flags) => [
        select(flags, 'record'),
        escaping(select(flags, 'record')),
        select(flags, "encode(record, 'base64')"),
        select(flags, 'jsonb_pretty(document)'),
      ]),
      select('', "encode(record, 'hex')"),
      select('', 'document'),
      select(wrapped, 'document'),
      copy,
      escaping(copy),
    ];
    await expectRecord(commands, record, old, { NS, HASH });
  });

  test('redis-cli, base64 and od', async () => {
    const { old, serializer } = twoKeys();
    const { backend } = onRedis(new Redis(REDIS_URL));
    const NS = await filled(backend, serializer, 1);
    const commands = [
      ...['--json', '', '--no-raw', '--csv', '--quoted-json'].map((flag) => `${flag} get "$HASH"`),
      ...['base64', 'basenc --base64url', 'od -An -v -tx1'].map((filter) => `get "$HASH" | ${filter}`),
    ].map((rest) => `redis-cli -u "$REDIS_URL" ${rest}`);
    const hash = hashId(NS, 'id0');
    await expectRecord(commands, await backend.get(NS, hash), old, { NS, HASH: `sealpack:${NS}:${hash}` });
  });
});

test.for([
  ['Redis', `${REDIS_URL}/12`, () => onRedis(new Redis(`${REDIS_URL}/12`))],
  ['Redis Cluster', REDIS_CLUSTER_URL, clusterBehindPrefix],
  ['PostgreSQL', POSTGRES_URL, onPostgres],
])('on %s, a key goes only once every namespace has left it', async ([, url, open]) => {
  const { old, next, serializer, ring } = twoKeys();
  const { backend, options } = open();
  const [first, second] = [await filled(backend, serializer, 300), await filled(backend, serializer, 1)];
  const store = async (parameters, input) =>
    JSON.parse(
      (
        await cli(['store', ...parameters, url, ...options, '--json'], {
          input,
          env: { SEALPACK_KEYS: ring.text() },
        })
      ).stdout,
    );
  const remove = () => ring.keys(['remove', old.id, '--check', url, ...options]);

  expect((await store(['usage']))[old.id]).toBe(301);
  expect(await store(['rotate', '--namespace', first])).toMatchObject({ rotated: 300, keyId: next.id });
  expect(await store(['get', '--namespace', second], 'id0\n')).toMatchObject({ keyId: old.id, value });
  expect(await remove()).toMatchObject({ status: 1, stderr: expect.stringContaining(`: 1 in "${second}".`) });
  await store(['rotate', '--namespace', second]);
  expect([(await store(['usage']))[next.id], (await remove()).status]).toEqual([301, 0]);
});

test.for([
  ['Redis', REDIS_URL, (keyPrefix) => new Redis(REDIS_URL, { keyPrefix })],
  ['Redis Cluster', REDIS_CLUSTER_URL, (keyPrefix) => new Cluster([REDIS_CLUSTER_URL], { keyPrefix })],
])("on %s, records behind a client's keyPrefix are not overlooked", async ([, url, connect]) => {
  const { old, serializer, ring } = twoKeys();
  const prefix = `${unique()}[*]:`;
  const namespace = await filled(onRedis(connect(prefix)).backend, serializer, 20);
  const store = (...parameters) =>
    cli(['store', ...parameters, url, '--json'], { env: { SEALPACK_KEYS: ring.text() } });

  expect(asides(await store('usage', '--namespace', namespace))[0].notice.keyPrefixes).toContain(prefix);
  expect(JSON.parse((await store('usage')).stdout)[old.id]).toBe(20);
  expect((await ring.keys(['remove', old.id, '--check', url])).stderr).toContain(
    `20 in "${namespace}" behind --key-prefix "${prefix}"`,
  );
  expect((await ring.keys(['remove', old.id, '--check', url, '--key-prefix', 'typo:'])).stderr).toMatch(
    /not removed.*no record/,
  );
  expect(JSON.parse((await store('rotate', '--all', '--key-prefix', prefix)).stdout).rotated).toBe(20);
  expect((await ring.keys(['remove', old.id, '--check', url, '--key-prefix', prefix])).status).toBe(0);
});

test('a namespace that is also behind other prefixes is pointed out, and each named prefix is checked', async () => {
  const { old, next, serializer, ring } = twoKeys();
  const [url, namespace] = [`${REDIS_URL}/11`, unique()];
  const { backend } = onRedis(new Redis(url));
  const behind = (keyPrefix) => onRedis(new Redis(url, { keyPrefix })).backend;
  for (const each of [backend, behind('a:'), behind('sealpack:b:')])
    await new SealedStore({ serializer, backend: each, namespace }).set('id', 1);
  await filled(behind('c:'), serializerFor([Box], { keys: new Keyring([next]) }), 1);

  for (const command of ['usage', 'rotate']) {
    const parameters = ['store', command, url, '--namespace', namespace, '--json'];
    expect(asides(await cli(parameters, { env: { SEALPACK_KEYS: ring.text() } }))).toMatchObject([
      { notice: { code: 'SEALPACK_OTHER_PREFIXES', keyPrefixes: ['a:', 'sealpack:b:'] } },
    ]);
  }
  expect(
    (await ring.keys(['remove', old.id, '--check', url, '--key-prefix', 'a:', '--key-prefix', 'c:'])).stderr,
  ).toMatch(/behind --key-prefix "a:" use it/);
});

test.each(['redis://', 'postgres://sealpack@'])('a key stays when %s is down', async (scheme) => {
  const relay = await relayTo(REDIS_URL);
  relay.cut();
  const url = scheme + new URL(relay.url).host;
  const { old, ring } = twoKeys();
  expect(await ring.keys(['remove', old.id, '--check', url])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('ERR_STORAGE'),
  });
  expect(Keyring.parse(ring.text()).ids).toContain(old.id);
});
