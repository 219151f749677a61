// The command line takes whichever driver is installed. Here each is the only one.
import { randomUUID } from 'node:crypto';
import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { SealedStore, postgresBackend, redisBackend } from '../../src/store/index.js';
import { entryOf, key, nextKey, root, run, scratchFolder, serializerFor } from '../support/setup.js';
import { clientOf } from './redis-clients.js';

const { REDIS_URL, REDIS_CLUSTER_URL, POSTGRES_URL } = process.env;

/** Runs `sealpack store` in a project that has `installed` under the name `peer`, and no other peer. */
function storeCommandWith(peer, installed) {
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
  link(peer, dirname(createRequire(import.meta.url).resolve(`${installed}/package.json`)));
  const env = { SEALPACK_KEYS: `${entryOf(nextKey)},${entryOf(key)}`, NODE_PATH: '' };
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
  ['redis', 'redis-oldest'],
  ['redis', 'redis'],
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
