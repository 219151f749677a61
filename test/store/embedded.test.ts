import Database from 'libsql';
import { describe, expect, test, vi } from 'vitest';
import { SealedStore, memoryBackend, sqliteBackend } from '../../src/store/index.js';
import { codeOf, keys, rejects, rotatedKeys, serializerFor, sleep } from '../support/setup.js';
import { backendSuite } from './backend-suite.js';
import { sqliteSuite } from './sqlite-suite.js';

describe('memory', () => backendSuite(memoryBackend));
describe('SQLite through libsql', () => sqliteSuite(Database));

const storeOn = (backend, options) =>
  new SealedStore({ serializer: serializerFor(), backend, namespace: 'n', ...options });

test('expired rows are purged by a later write', async () => {
  const db = new Database(':memory:');
  const backend = sqliteBackend(db, { table: 'order' });
  for (let index = 0; index < 2500; index++) await backend.set('other', `key${index}`, Uint8Array.of(1), 1);
  await sleep(5);
  await storeOn(backend).set('a', 1);
  await vi.waitFor(
    () => expect(db.prepare('SELECT namespace FROM "order"').all()).toEqual([{ namespace: 'n' }]),
    10_000,
  );
});

test('with create: false, a missing table is an error and stays missing', async () => {
  const db = new Database(':memory:');
  expect(codeOf(() => sqliteBackend(db, { create: false }))).toBe('ERR_STORAGE');
  expect(db.prepare('SELECT name FROM sqlite_master').all()).toEqual([]);
  await storeOn(sqliteBackend(db)).set('a', 1);
  expect(await storeOn(sqliteBackend(db, { create: false })).get('a')).toBe(1);
});

test('an outage is an error in every call, never a miss', async () => {
  const db = new Database(':memory:');
  const store = storeOn(sqliteBackend(db));
  db.exec('DROP TABLE sealpack');
  for (const call of [
    () => store.get('a'),
    () => store.set('a', 1),
    () => store.delete('a'),
    () => store.update('a', () => 1),
    () => store.rotate(),
    () => store.keyUsage(),
  ]) {
    await rejects(call(), 'ERR_STORAGE');
  }
});

test('rotate stops when the key provider is down, and a read survives a failed move', async () => {
  const backend = memoryBackend();
  await storeOn(backend).set('a', 1);
  const down = () => Promise.reject(new Error('down'));
  await rejects(
    storeOn(backend, {
      serializer: serializerFor([], { keys: { currentKey: down, keyById: keys.keyById } }),
    }).rotate(),
    'ERR_KEY_PROVIDER',
  );
  const onError = vi.fn();
  expect(
    await storeOn(
      { ...backend, swap: down },
      { serializer: serializerFor([], { keys: rotatedKeys }), onError },
    ).get('a'),
  ).toBe(1);
  expect(onError.mock.lastCall[0].code).toBe('ERR_STORAGE');
});

test('wrong use is refused', async () => {
  const store = storeOn(memoryBackend());
  for (const call of [
    () => store.get(''),
    () => store.get(1),
    () => store.get('\ud800'),
    () => store.set('a'),
    () => store.set('a', 1, { tll: 1 }),
    () => store.touch('a', {}),
  ]) {
    await rejects(call(), 'ERR_USAGE');
  }
  expect(codeOf(() => storeOn(memoryBackend(), { namespace: 'a\0b' }))).toBe('ERR_USAGE');
  expect(codeOf(() => sqliteBackend(new Database(':memory:'), { table: 'a"; DROP' }))).toBe('ERR_USAGE');
});
