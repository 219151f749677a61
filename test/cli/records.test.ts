import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import Database from 'libsql';
import { expect, test } from 'vitest';
import { Keyring, deserializeStream, inspect, serializeStream, toDocument, toText } from '../../src/index.js';
import { SealedStore, sqliteBackend } from '../../src/store/index.js';
import {
  Box,
  SECRET,
  cli,
  cliPath,
  collect,
  entryOf,
  key,
  nextKey,
  output,
  scratchFolder,
  serializerFor,
} from '../support/setup.js';
import { files } from './fixtures.js';

const serializer = serializerFor();
const newKeyOnly = serializerFor([Box], { keys: new Keyring([nextKey]) });
const env = { SEALPACK_KEYS: `${entryOf(nextKey)},${entryOf(key)}` };

test('inspect reads bytes, text and documents, and escapes what a terminal would obey', async () => {
  const open = 'a\x1b[2J\x9b\u202e\nb';
  const record = serializer.serializeSync(new Box(open, SECRET), { expiresAt: new Date(4e12) });
  const paths = files(
    record,
    Buffer.from(`\uFEFF${toText(record)}\r\n`, 'utf16le'),
    JSON.stringify(toDocument(record)),
  );
  const results = await Promise.all([
    ...paths.map((path) => cli(['inspect', path])),
    cli(['inspect'], { input: record }),
  ]);
  expect(new Set(results.map(({ stdout }) => stdout)).size).toBe(1);
  expect(results[0].stdout).toMatch(/key +k1\n.*\nclasses +Box\nexpires +2096-10-02/);
  expect(results[0].stdout).toContain(String.raw`"a\u001b[2J\u009b\u202e\nb"`);
  const { stdout } = await cli(['inspect', '--json', '-'], { input: toText(record) });
  expect(JSON.parse(stdout)).toMatchObject({ keyId: 'k1', clear: { open, hidden: '[encrypted]' } });
  expect(stdout).toMatch(/^[ -~\n]+$/);
  expect(await cli(['inspect'], { input: 'rubbish' })).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringMatching(/ERR_MALFORMED/),
  });
});

test('rotate keeps each form, carries on past a bad file, and skips what is done', async () => {
  const [value, options] = [new Box(1, SECRET), { context: 'c' }];
  const record = serializer.serializeSync(value, options);
  const stream = Buffer.concat(await collect(serializeStream(serializer, [value], options)));
  const paths = files(
    'rubbish',
    record,
    `${toText(record)}\n`,
    JSON.stringify({ _id: 1, ...toDocument(record) }),
    stream,
  );
  const rotate = (chosen) => cli(['rotate', '--json', '--context', 'c', ...chosen], { env });

  const target = { keyId: 'k2', staged: [] };
  const first = await rotate(paths);
  expect([first.status, JSON.parse(first.stdout)]).toEqual([
    1,
    { scanned: 5, rotated: 4, failed: 1, ...target },
  ]);
  expect(JSON.parse(first.stderr).error).toMatchObject({ code: 'ERR_MALFORMED', subject: paths[0] });
  const [bad, bytes, text, document, frames] = paths.map((path) => readFileSync(path));
  expect([String(bad), JSON.parse(document)._id]).toEqual(['rubbish', 1]);
  for (const form of [bytes, String(text), JSON.parse(document)])
    expect(newKeyOnly.deserializeSync(form, options)).toEqual(value);
  expect(await collect(deserializeStream(newKeyOnly, [frames], options))).toEqual([value]);
  expect(JSON.parse((await rotate(paths.slice(1))).stdout)).toEqual({
    scanned: 4,
    rotated: 0,
    failed: 0,
    ...target,
  });
});

test('a rotation says that a newer key is staged, and moves nothing back from it', async () => {
  const paths = files(serializer.serializeSync(1), newKeyOnly.serializeSync(2));
  const staged = `${entryOf(nextKey)}@2999-01-01T00:00:00Z`;
  const rotate = (ring, ...more) => cli(['rotate', ...paths, ...more], { env: { SEALPACK_KEYS: ring } });
  expect((await rotate(`${staged},${entryOf(key)}`)).stderr).toMatch(
    /with key k1.\nKey k2 is still staged, until 2999.*run this again/,
  );
  const { stdout, stderr } = await rotate(`${entryOf(key)},${staged}`, '--json');
  expect(JSON.parse(stdout)).toMatchObject({ rotated: 0, keyId: 'k1', staged: [{ id: 'k2' }] });
  expect(JSON.parse(stderr).notice).toMatchObject({
    code: 'SEALPACK_KEY_STAGED',
    message: expect.stringMatching(/will not become current/),
  });
});

test('rotate takes its keyring from a pipe', async () => {
  const [path] = files(serializer.serializeSync(1));
  await output(
    'bash',
    ['-c', '"$0" "$1" rotate --keys <(echo "$RING") "$2"', process.execPath, cliPath, path],
    { env: { RING: env.SEALPACK_KEYS } },
  );
  expect(inspect(readFileSync(path)).keyId).toBe('k2');
});

test('rotate is safe to interrupt', async () => {
  const paths = files(...Array.from({ length: 1000 }, (_, index) => serializer.serializeSync(index)));
  const child = spawn(process.execPath, [cliPath, 'rotate', ...paths], { env });
  const lines = createInterface({ input: child.stderr })[Symbol.asyncIterator]();
  expect((await lines.next()).value).toBe('Re-encrypting with key k2.');
  expect((await lines.next()).value).toMatch(/^\[\.+\] 1\/1000/);
  child.kill('SIGINT');
  expect((await once(child, 'exit'))[0]).toBe(130);
  expect(readdirSync(dirname(paths[0]))).toHaveLength(1000);
  expect(inspect(readFileSync(paths.at(-1))).keyId).toBe('k1');
  expect((await cli(['rotate', ...paths], { env })).status).toBe(0);
  expect(paths.map((path) => newKeyOnly.deserializeSync(readFileSync(path)))).toEqual([...paths.keys()]);
});

test('store usage and store rotate work on a sqlite: URL, and invent no empty store', async () => {
  const path = join(scratchFolder(), 'app.db');
  const onStore = (command, ...more) =>
    cli(['store', command, `sqlite:${path}`, '--namespace', 'n', ...more], { env });
  expect([(await onStore('usage')).status, existsSync(path)]).toEqual([1, false]);
  const store = new SealedStore({ serializer, backend: sqliteBackend(new Database(path)), namespace: 'n' });
  for (const id of ['a', 'b']) await store.set(id, new Box(id, SECRET));
  expect((await onStore('usage', '--table', 'other')).status).toBe(1);
  expect(JSON.parse((await onStore('usage', '--json')).stdout)).toEqual({ k1: 2 });
  expect(await onStore('rotate')).toEqual({
    status: 0,
    stdout: '2 scanned, 2 rotated, 0 failed\n',
    stderr: `Re-encrypting with key k2.\n[${'#'.repeat(30)}] 2/2\n`,
  });
  expect((await onStore('usage')).stdout).toMatch(/^ +2 +k2\n$/);
});
