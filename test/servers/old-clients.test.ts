// An application's own client never stops the install. Passed to a backend, it works or is refused by version.
// Those that work are in redis-suite.test.ts and sqlite.test.ts.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { connect } from 'node:net';
import { join } from 'node:path';
import redis3 from 'redis-3';
import { expect, onTestFinished, test } from 'vitest';
import { postgresBackend, redisBackend } from '../../src/store/index.js';
import { errorOf, output, root, scratchFolder } from '../support/setup.js';

// An import would read its `native` getter, which prints an error.
const pg7 = createRequire(import.meta.url)('pg-7');
const { REDIS_URL, POSTGRES_URL } = process.env;
const readJson = (...path) => JSON.parse(readFileSync(join(...path), 'utf8'));

test('the packed package installs beside old clients, and leaves their versions alone', async () => {
  // Packing a copy with no scripts does not rebuild dist/ under the other tests.
  const [copy, cwd] = [scratchFolder(), scratchFolder()];
  cpSync(join(root, 'dist'), join(copy, 'dist'), { recursive: true });
  writeFileSync(
    join(copy, 'package.json'),
    JSON.stringify({ ...readJson(root, 'package.json'), scripts: {} }),
  );
  const tarball = join(copy, (await output('npm', ['pack', '--silent'], { cwd: copy })).trim());

  const dependencies = {
    'better-sqlite3': '9.6.0',
    ioredis: '4.28.5',
    libsql: '0.4.7',
    mysql2: '2.3.3',
    pg: '7.18.2',
    redis: '4.7.1',
  };
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ name: 'app', dependencies }));
  await output('npm', ['install', '--ignore-scripts', '--strict-peer-deps', '--no-audit', tarball], { cwd });
  for (const [name, version] of Object.entries(dependencies))
    expect(readJson(cwd, 'node_modules', name, 'package.json').version).toBe(version);
  const program = "console.log(typeof (await import('sealpack/store')).redisBackend)";
  expect(await output(process.execPath, ['--input-type=module', '-e', program], { cwd })).toBe('function\n');
}, 180_000);

test('node-redis 3 is refused', () => {
  const client = redis3.createClient({ url: REDIS_URL });
  onTestFinished(() => client.end(true));
  expect(errorOf(() => redisBackend(client))).toMatchObject({
    code: 'ERR_USAGE',
    message: expect.stringContaining('node-redis 4 or later'),
  });
});

test.each(['Pool', 'Client'])('a %s of pg 7, which would never connect, is refused', (kind) => {
  expect(errorOf(() => postgresBackend(new pg7[kind]({ connectionString: POSTGRES_URL })))).toMatchObject({
    code: 'ERR_USAGE',
    message: expect.stringContaining('pg 8.0.3 or later'),
  });
});

test('pg 7 works on a socket that the application opened', async () => {
  const stream = connect(Number(new URL(POSTGRES_URL).port), '127.0.0.1');
  const client = new pg7.Client({ connectionString: POSTGRES_URL, stream });
  await client.connect();
  onTestFinished(() => client.end());
  const backend = postgresBackend(client, { table: 'old_client' });
  await backend.set('n', 'a', Buffer.of(7));
  expect([...(await backend.get('n', 'a'))]).toEqual([7]);
  await client.query('DROP TABLE old_client');
});
