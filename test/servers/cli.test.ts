// The command line against real servers, fed by the real psql, redis-cli and base64.
import { randomUUID } from 'node:crypto';
import { Cluster, Redis } from 'ioredis';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Keyring, generateKey, toDocument } from '../../src/index.js';
import { SealedStore, postgresBackend, redisBackend } from '../../src/store/index.js';
import { hashId } from '../../src/store/location.js';
import { asides, ringFile } from '../cli/fixtures.js';
import { Box, SECRET, cli, cliPath, entryOf, output, serializerFor } from '../support/setup.js';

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
  const shell = async (pipeline, env) =>
    JSON.parse(
      await output(
        'bash',
        [
          '-o',
          'pipefail',
          '-c',
          `${pipeline} | "$0" "$1" decrypt --namespace "$NS" --hash "$HASH"`,
          process.execPath,
          cliPath,
        ],
        { env },
      ),
    );

  test('psql', async () => {
    const { old, serializer } = twoKeys();
    const { backend, pool, table } = onPostgres();
    const NS = await filled(backend, serializer, 1);
    const HASH = hashId(NS, 'id0');
    await pool.query(`ALTER TABLE ${table} ADD document jsonb`);
    await pool.query(`UPDATE ${table} SET document = $1`, [toDocument(await backend.get(NS, HASH))]);
    const select = (flags, column) => `psql -X "$POSTGRES_URL" ${flags} -c "SELECT ${column} FROM ${table}"`;
    const pipelines = [
      ...['', '-At', '-t', '-x', '--csv', '-P format=wrapped -P columns=60'].flatMap((flags) => [
        select(flags, 'record'),
        select(flags, "encode(record, 'base64')"),
      ]),
      select('', "encode(record, 'hex')"),
      select('', 'document'),
      select('', 'jsonb_pretty(document)'),
      `psql -X "$POSTGRES_URL" -c "COPY ${table} (record) TO STDOUT"`,
    ];
    for (const pipeline of pipelines)
      expect(await shell(pipeline, { NS, HASH, SEALPACK_KEYS: entryOf(old) }), pipeline).toEqual(value);
  });

  test('redis-cli, base64 and od', async () => {
    const { old, serializer } = twoKeys();
    const NS = await filled(onRedis(new Redis(REDIS_URL)).backend, serializer, 1);
    const HASH = `sealpack:${NS}:${hashId(NS, 'id0')}`;
    for (const rest of [
      'get "$HASH"',
      '--no-raw get "$HASH"',
      'get "$HASH" | base64',
      'get "$HASH" | basenc --base64url',
      'get "$HASH" | od -An -v -tx1',
    ])
      expect(
        await shell(`redis-cli -u "$REDIS_URL" ${rest}`, { NS, HASH, SEALPACK_KEYS: entryOf(old) }),
        rest,
      ).toEqual(value);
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

test.each(['redis://127.0.0.1:1', 'postgres://sealpack@127.0.0.1:1/postgres'])(
  'a key stays when %s is down',
  async (url) => {
    const { old, ring } = twoKeys();
    expect(await ring.keys(['remove', old.id, '--check', url])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('ERR_STORAGE'),
    });
    expect(Keyring.parse(ring.text()).ids).toContain(old.id);
  },
);
