// The command line takes whichever driver is installed. Here each is the only one.
import { randomUUID } from 'node:crypto';
import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { SealedStore, postgresBackend, redisBackend } from '../../src/store/index.js';
import { entryOf, key, nextKey, root, run, scratchFolder, serializerFor } from '../support/setup.js';
import { startClusterOfOne, startRedis } from './own-redis.js';
import { clientOf } from './redis-clients.js';

const { REDIS_URL, REDIS_CLUSTER_URL, POSTGRES_URL, MYSQL_URL } = process.env;

const restricted = await Promise.all([
  startRedis(),
  startClusterOfOne(),
  startRedis('rename-command INFO ""'),
]);
afterAll(() => Promise.all(restricted.map((server) => server.remove())));
for (const server of restricted)
  await server.call('ACL', 'SETUSER', 'app', 'on', '>made-up', '~sealpack:*', '+@all', '-@dangerous');

/** Runs `sealpack store` in a project that has `installed` under the name `peer`, and no other peer. */
function storeCommandWith(peer, installed, { others = {}, env: ownEnv } = {}) {
  const project = scratchFolder();
  function link(name, target) {
    const path = join(project, 'node_modules', name);
    mkdirSync(dirname(path), { recursive: true });
    symlinkSync(target, path);
  }
  for (const name of ['dist', 'package.json'])
    cpSync(join(root, name), join(project, name), { recursive: true });
  const { dependencies, bin } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  for (const name of Object.keys(dependencies)) link(name, join(root, 'node_modules', name));
  for (const [name, alias] of Object.entries({ [peer]: installed, ...others }))
    link(name, dirname(createRequire(import.meta.url).resolve(`${alias}/package.json`)));
  const env = { SEALPACK_KEYS: `${entryOf(nextKey)},${entryOf(key)}`, NODE_PATH: '', ...ownEnv };
  return (...parameters) =>
    run(process.execPath, [bin.sealpack, 'store', ...parameters, '--json'], { cwd: project, env });
}

async function expectRotation(command, url, backend) {
  const namespace = randomUUID();
  const store = new SealedStore({ serializer: serializerFor([]), backend, namespace });
  await Promise.all(Array.from({ length: 30 }, (_, id) => store.set(`id${id}`, id)));
  const { stdout, stderr } = await command('rotate', url, '--namespace', namespace);
  expect([stderr, stdout]).toEqual(['', expect.stringContaining('"rotated": 30')]);
  expect(await store.keyUsage()).toEqual({ k2: 30 });
}

describe.each([
  ['redis', 'redis-4'],
  ['redis', 'redis-oldest'],
  ['redis', 'redis'],
  ['ioredis', 'ioredis-4'],
  ['ioredis', 'ioredis-oldest'],
  ['ioredis', 'ioredis'],
])('with only %s, as %s', (peer, installed) => {
  test.each([
    ['client', REDIS_URL],
    ['cluster', REDIS_CLUSTER_URL],
  ])('it rotates through a %s', async (kind, url) => {
    const backend = redisBackend(await clientOf(url, 'ioredis 6', kind));
    await expectRotation(storeCommandWith(peer, installed), url, backend);
  });

  test.each([
    ['a user who may not run INFO', restricted[0], 'client'],
    ['such a user of a cluster', restricted[1], 'cluster'],
    ['a server that has no INFO', restricted[2], 'client'],
  ])('it rotates, with one warning, for %s', async (_name, server, kind) => {
    const backend = redisBackend(await clientOf(server.url, 'node-redis 6', kind));
    const namespace = randomUUID();
    await new SealedStore({ serializer: serializerFor([]), backend, namespace }).set('a', 1);
    const env = { SEALPACK_STORE_URL: server.url.replace('//', '//app:made-up@') };
    const { status, stdout, stderr } = await storeCommandWith(peer, installed, { env })(
      'rotate',
      '--namespace',
      namespace,
    );
    expect(stderr).toMatch(/^.*may not run INFO.*\n(\(Use .*\n)?$/);
    expect([status, stdout]).toEqual([0, expect.stringContaining('"rotated": 1')]);
  });

  test('a database number that the server lacks is an error, not a count of another', async () => {
    expect(await storeCommandWith(peer, installed)('usage', `${REDIS_URL}/99`)).toEqual({
      status: 1,
      stdout: '',
      stderr: expect.stringMatching(/ERR_STORAGE.*out of range/),
    });
  });
});

test('with only the oldest pg, it rotates', async () => {
  const pool = new pg.Pool({ connectionString: POSTGRES_URL });
  onTestFinished(() => pool.end());
  await expectRotation(storeCommandWith('pg', 'pg-oldest'), POSTGRES_URL, postgresBackend(pool));
});

test.each([
  ['redis', 'redis-3', REDIS_URL, /ERR_USAGE.*redis 4\.0\.0 or later.*redis 3\.[\d.]+ is too old/],
  ['pg', 'pg-7', POSTGRES_URL, /ERR_USAGE.*pg 8\.0\.3 or later.*pg 7\.[\d.]+ is too old/],
])('a %s that is too old is an error that names the versions', async (peer, installed, url, message) => {
  expect(await storeCommandWith(peer, installed)('usage', url)).toMatchObject({
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});

test('a redis that is too old gives way to ioredis', async () => {
  const command = storeCommandWith('redis', 'redis-3', { others: { ioredis: 'ioredis' } });
  await expectRotation(command, REDIS_URL, redisBackend(await clientOf(REDIS_URL)));
});

test.each(['mysql', 'mariadb'])('a store at a %s URL is an error', async (scheme) => {
  const { stderr } = await storeCommandWith('mysql2', 'mysql2')('usage', MYSQL_URL.replace('mysql', scheme));
  expect(stderr).toMatch(/ERR_USAGE.*cannot be kept in MySQL/);
});
