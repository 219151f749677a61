import { join } from 'node:path';
import Database from 'libsql';
import { expect, test } from 'vitest';
import { Keyring, generateKey } from '../../src/index.js';
import { SealedStore, sqliteBackend } from '../../src/store/index.js';
import { hashId } from '../../src/store/location.js';
import { Box, SECRET, cli, entryOf, key, nextKey, scratchFolder, serializerFor } from '../support/setup.js';
import { asides, ringFile } from './fixtures.js';

const RING = `${entryOf(nextKey)}\n${entryOf(key)}\n`;

/** A database with one record under each of the keys that a namespace is given. */
async function database(keysByNamespace) {
  const path = join(scratchFolder(), 'app.db');
  const db = new Database(path);
  const backend = sqliteBackend(db);
  for (const [namespace, keys] of Object.entries(keysByNamespace)) {
    for (const [index, only] of keys.entries()) {
      const serializer = serializerFor([Box], { keys: new Keyring([only]) });
      await new SealedStore({ serializer, backend, namespace }).set(`id ${index}`, new Box(index, SECRET));
    }
  }
  const url = `sqlite:${path}`;
  const store = (parameters, input) =>
    cli(['store', ...parameters, url], { input, env: { SEALPACK_KEYS: RING } });
  return { url, db, backend, store };
}

test('usage without a namespace counts them all, and rotate --all moves them all', async () => {
  const { store } = await database({ sessions: [key, nextKey], tokens: [key] });
  expect(JSON.parse((await store(['usage', '--json'])).stdout)).toEqual({ k1: 2, k2: 1 });
  expect(JSON.parse((await store(['usage', '--json', '--by-namespace'])).stdout)).toEqual([
    { namespace: 'sessions', usage: { k1: 1, k2: 1 } },
    { namespace: 'tokens', usage: { k1: 1 } },
  ]);
  expect((await store(['rotate', '--all'])).stdout).toBe('3 scanned, 2 rotated, 0 failed\n');
  expect((await store(['usage', '--by-namespace'])).stdout).toMatch(
    /^ +2 +k2 +in "sessions"\n +1 +k2 +in "tokens"\n$/,
  );
});

test('an empty namespace is pointed out, with those that exist', async () => {
  const { store } = await database({ sessions: [key], tokens: [key] });
  const [text, usage, rotate, get] = await Promise.all([
    store(['usage', '--namespace', 'session']),
    ...['usage', 'rotate', 'get'].map((command) => store([command, '--namespace', 'session', '--json'], 'a')),
  ]);
  expect(text).toEqual({
    status: 0,
    stdout: '',
    stderr: expect.stringMatching(/no records.*"sessions", "tokens"/),
  });
  expect([usage.status, JSON.parse(usage.stdout), rotate.status]).toEqual([0, {}, 0]);
  for (const result of [usage, rotate, get])
    expect(asides(result)[0].notice).toMatchObject({
      code: 'SEALPACK_NO_RECORDS',
      namespaces: ['sessions', 'tokens'],
    });
});

test('get shows a record by its id or its hash, and leaves it as it is', async () => {
  const { store, db } = await database({ n: [key] });
  const rows = () => db.prepare('SELECT hex(record) AS hex FROM sealpack').all();
  const before = rows();
  const hash = hashId('n', 'id 0');
  const results = await Promise.all([
    ...['id 0', 'id 0\n', '\uFEFFid 0\r\n'].map((id) => store(['get', '--namespace', 'n'], id)),
    store(['get', '--namespace', 'n', '--hash', hash]),
    cli(['decrypt', '--namespace', 'n', '--hash', `sealpack:n:${hash}`], {
      input: before[0].hex,
      env: { SEALPACK_KEYS: RING },
    }),
  ]);
  for (const { stdout } of results) expect(JSON.parse(stdout)).toEqual({ open: 0, hidden: SECRET });
  expect(rows()).toEqual(before);
  const missing = await store(['get', '--namespace', 'n', '--json'], 'hunter2');
  expect([missing.status, missing.stdout, asides(missing)[0].error.code]).toEqual([1, '', 'ERR_NOT_FOUND']);
  expect(missing.stderr).not.toContain('hunter2');
});

test('remove --check refuses while any namespace of any named store uses the key', async () => {
  const done = await database({ sessions: [nextKey] });
  const behind = await database({ sessions: [nextKey], tokens: [nextKey, key] });
  const { keys, text } = ringFile(RING);
  const refusals = await Promise.all([
    keys(['remove', '--check', behind.url, 'k1']),
    keys(['remove', 'k1', '--check', behind.url, '--check', done.url]),
    keys(['remove', 'k1', '--check', done.url, '--check'], { env: { SEALPACK_STORE_URL: behind.url } }),
  ]);
  for (const refusal of refusals)
    expect(refusal).toEqual({
      status: 1,
      stdout: '',
      stderr: expect.stringMatching(/1 in "tokens".*ERR_KEY_IN_USE/),
    });
  expect(text()).toBe(RING);

  await behind.store(['rotate', '--all']);
  const removed = await keys(['remove', 'k1', '--check', behind.url, '--check', done.url, '--json']);
  expect(JSON.parse(removed.stdout)).toEqual({ removed: 'k1', checked: true });
  expect(asides(removed)).toMatchObject([
    { notice: { records: 4, message: expect.stringMatching(/Columns, files/) } },
  ]);
  expect(Keyring.parse(text()).ids).toEqual(['k2']);
});

test('remove --check looks in every table that is named, and other commands take only one', async () => {
  const { url, db, store } = await database({ sessions: [nextKey] });
  const backend = sqliteBackend(db, { table: 'behind' });
  await new SealedStore({ serializer: serializerFor(), backend, namespace: 'tokens' }).set('a', 1);
  const { keys, text } = ringFile(RING);
  const remove = (...parameters) => keys(['remove', 'k1', ...parameters]);
  for (const [first, second] of [
    ['behind', 'sealpack'],
    ['sealpack', 'behind'],
  ]) {
    expect((await remove('--check', url, '--table', first, '--table', second)).stderr).toMatch(
      /table "behind" use it: 1 in "tokens"/,
    );
  }
  const refused = await Promise.all([
    remove('--table', 'behind'),
    remove('--check', url, '--key-prefix', 'app:'),
    store(['usage', '--table', 'behind', '--table', 'sealpack']),
    store(['rotate', '--namespace', 'tokens', '--namespace', 'sessions']),
    remove('--file', ringFile(RING).path),
  ]);
  for (const { status, stdout } of refused) expect([status, stdout]).toEqual([2, '']);
  expect(text()).toBe(RING);
  expect((await store(['usage', '--table', 'behind', '--table', 'behind'])).stdout).toMatch(/1 +k1/);
});

test('remove --check keeps the key when it cannot tell', async () => {
  const { url, backend } = await database({ sessions: [nextKey] });
  await backend.set('sessions', hashId('sessions', 'later'), Buffer.from('9ca2737002', 'hex'), undefined);
  const { keys, text } = ringFile(RING);
  const results = await Promise.all(
    [[url], [`${url}.typo`], [url, '--table', 'typo'], [''], ['redis://:hunter2@127.0.0.1:1']].map((check) =>
      keys(['remove', 'k1', '--check', ...check]),
    ),
  );
  expect(results.map(({ stderr }) => /ERR_\w+/.exec(stderr)[0])).toEqual([
    'ERR_KEY_IN_USE',
    'ERR_STORAGE',
    'ERR_STORAGE',
    'ERR_USAGE',
    'ERR_USAGE',
  ]);
  expect(text()).toBe(RING);
});

test('remove says when it has not looked, or has looked in a store that seems unrelated', async () => {
  const unchecked = await ringFile(RING).keys(['remove', 'k1', '--json']);
  expect(JSON.parse(unchecked.stdout)).toEqual({ removed: 'k1', checked: false });
  expect(asides(unchecked)[0].notice.message).toMatch(/has not looked/);
  const { url } = await database({ sessions: [generateKey('other')] });
  expect((await ringFile(RING).keys(['remove', 'k1', '--check', url])).stderr).toMatch(/right store/);
});
