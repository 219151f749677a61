import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Keyring } from '../../src/index.js';
import { passphrase, rsaOaep } from '../../src/wrappers/index.js';
import { VAULT_TOKEN, awsVariables, kmsStandIn, vaultStandIn } from '../support/key-services.js';
import { cli, entryOf, key, nextKey, serializerFor } from '../support/setup.js';
import { ringFile } from './fixtures.js';

test('keygen prints one entry', async () => {
  expect(Keyring.parse((await cli(['keygen', '--id', 'a'])).stdout).ids).toEqual(['a']);
  const { id, entry } = JSON.parse((await cli(['keygen', '--json'])).stdout);
  expect(Keyring.parse(entry).ids).toEqual([id]);
});

test('init, add, list and remove', async () => {
  const { path, text, keys } = ringFile();
  expect((await keys(['init', '--id', 'one'])).status).toBe(0);
  const first = text();
  expect(await keys(['init'])).toMatchObject({
    status: 1,
    stdout: '',
    stderr: expect.stringMatching(/never overwrites/),
  });
  expect((await keys(['add', '--id', 'one'])).status).toBe(1);
  expect(text()).toBe(first);

  await keys(['add', '--id', 'two']);
  await keys(['add', '--id', 'three', '--activate-in', '10m']);
  const listed = JSON.parse((await keys(['list', '--json'])).stdout).keys;
  expect(listed.map(({ id, status }) => `${id} ${status}`)).toEqual([
    'three staged',
    'two writes',
    'one reads',
  ]);
  expect(Math.round((new Date(listed[0].activeFrom) - Date.now()) / 120_000)).toBe(5);
  expect((await keys(['list'])).stdout).not.toMatch(/[\w-]{43}/);

  expect(await keys(['remove', 'two'])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/the current key/),
  });
  expect(JSON.parse((await keys(['remove', 'none', '--json'])).stderr).error.code).toBe('ERR_KEY_NOT_FOUND');
  await keys(['remove', 'one']);
  expect(Keyring.parse(text()).ids).toEqual(['three', 'two']);
  expect([statSync(path).mode & 0o777, readdirSync(dirname(path))]).toEqual([0o600, ['ring']]);
});

test.each([
  [
    'comments and CRLF',
    '# top\r\n\r\nK2 # newer\r\n# about k1\r\nK1\r\n# end\r\n',
    '# top\r\n\r\nNEW\r\nK2 # newer\r\n# about k1\r\n# end\r\n',
  ],
  ['a shell assignment', 'export SEALPACK_KEYS="K2,K1" # prod\n', 'export SEALPACK_KEYS="NEW,K2" # prod\n'],
  ['a comment after the removed key', 'K2\nK1 # older', 'NEW\nK2\n# older'],
])('edits keep %s', async (_name, before, after) => {
  const filled = (text) =>
    text.replace(/K([12])/g, (_match, digit) => entryOf(digit === '1' ? key : nextKey));
  const { text, keys } = ringFile(filled(before));
  await keys(['add', '--id', 'new']);
  await keys(['remove', 'k1']);
  expect(text().replace(/new:[\w-]{43}/, 'NEW')).toBe(filled(after));
});

test('--keys and --file are one option, and list also reads SEALPACK_KEYS', async () => {
  const { path } = ringFile();
  await cli(['keys', 'init', '--keys', path, '--id', 'one']);
  await cli(['keys', 'add', '--keys', path, '--id', 'two']);
  await cli(['keys', 'remove', '--keys', path, 'one']);
  const env = { SEALPACK_KEYS: entryOf(key) };
  expect((await cli(['keys', 'list', '--keys', path], { env })).stdout).toBe('two  writes\n');
  expect((await cli(['keys', 'list'], { env })).stdout).toBe('k1  writes\n');
  const record = ringFile(serializerFor().serializeSync(1)).path;
  expect(
    (await cli(['rotate', '--file', ringFile(`${entryOf(nextKey)},${entryOf(key)}`).path, record])).stdout,
  ).toMatch(/1 rotated/);
  expect((await cli(['keys', 'add'], { env })).status).toBe(2);
});

test('edits at the same time lose no key', async () => {
  const { text, keys } = ringFile(entryOf(key));
  const results = await Promise.all(
    Array.from({ length: 12 }, (_, index) => keys(['add', '--id', `n${index}`])),
  );
  expect(results.map(({ stderr }) => stderr).join('')).toBe('');
  expect(Keyring.parse(text()).ids).toHaveLength(13);
});

test.each([
  ['passphrase', () => ['passphrase', { SEALPACK_PASSPHRASE: 'a phrase' }]],
  [
    'RSA',
    () => [
      `rsa:${ringFile(generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ type: 'pkcs8', format: 'pem' })).path}`,
      {},
    ],
  ],
  [
    'Vault',
    async () => ['vault:team/transit/a', { VAULT_ADDR: (await vaultStandIn()).address, VAULT_TOKEN }],
  ],
  ['KMS', async () => ['aws-kms:alias/a', awsVariables(await kmsStandIn())]],
])('makes and uses a keyring wrapped by %s, and mixes in no plain key', async (_name, setUp) => {
  const [wrap, env] = await setUp();
  const { path, keys } = ringFile();
  for (const command of ['init', 'add'])
    expect(await keys([command, '--wrap', wrap], { env })).toMatchObject({ status: 0 });
  expect(await keys(['add'])).toMatchObject({ status: 1, stderr: expect.stringMatching(/wrapped/) });
  expect(JSON.parse((await keys(['list', '--json'])).stdout).keys).toMatchObject([
    { wrapped: true },
    { wrapped: true },
  ]);
  // The keyring unwraps, and then turns out not to have this record's key.
  const record = ringFile(serializerFor().serializeSync(1)).path;
  expect((await cli(['rotate', '--keys', path, '--wrap', wrap, record], { env })).stderr).toMatch(
    /ERR_KEY_NOT_FOUND/,
  );
  expect((await ringFile(entryOf(key)).keys(['add', '--wrap', wrap], { env })).stderr).toMatch(/not wrapped/);
});

test('add refuses another passphrase than the keyring has', async () => {
  const { keys } = ringFile();
  await keys(['init', '--wrap', 'passphrase'], { env: { SEALPACK_PASSPHRASE: 'one' } });
  expect(
    (await keys(['add', '--wrap', 'passphrase'], { env: { SEALPACK_PASSPHRASE: 'two' } })).stderr,
  ).toMatch(/does not unwrap/);
});

test('add with an RSA public key refuses the keyring of another wrapper, and says what it could not check', async () => {
  const [small, large] = [2048, 2056].map((modulusLength) => generateKeyPairSync('rsa', { modulusLength }));
  const wrap = `rsa:${ringFile(small.publicKey.export({ type: 'spki', format: 'pem' })).path}`;
  const under = async (wrapper) => entryOf({ id: 'k1', secret: await wrapper.wrap(key) });
  for (const wrapper of [passphrase('a phrase'), rsaOaep({ publicKey: large.publicKey })]) {
    const before = await under(wrapper);
    const { keys, text } = ringFile(before);
    expect((await keys(['add', '--wrap', wrap])).stderr).toMatch(/did not wrap it.*ERR_KEY_INVALID/);
    expect(text()).toBe(before);
  }
  const own = rsaOaep({ privateKey: small.privateKey });
  const { keys, text } = ringFile(await under(own));
  expect((await keys(['add', '--id', 'k2', '--wrap', wrap, '--json'])).stderr).toMatch(
    /SEALPACK_NOT_VERIFIED/,
  );
  expect((await Keyring.unwrap(text(), own)).ids).toEqual(['k2', 'k1']);
});

test('a key service or a Redis that never answers ends in an error', async () => {
  const kms = await kmsStandIn();
  kms.override = 'hang';
  const silent = createServer((socket) => socket.resume().on('error', () => {})).listen(0, '127.0.0.1');
  onTestFinished(() => void silent.close());
  await once(silent, 'listening');
  const env = { ...awsVariables(kms), SEALPACK_KEYS: entryOf({ id: 'k1', secret: randomBytes(184) }) };
  expect(
    await Promise.all([
      cli(['decrypt', '--wrap', 'aws-kms:alias/a'], { env }),
      cli(['store', 'usage', `redis://127.0.0.1:${silent.address().port}`]),
    ]),
  ).toMatchObject([
    { status: 1, stderr: expect.stringMatching(/no answer.*ERR_KEY_PROVIDER/) },
    { status: 1, stderr: expect.stringMatching(/no answer.*ERR_STORAGE/) },
  ]);
});

test.each([
  [['keygen', '--id', 'hunter2', '--id', 'b']],
  [['keygen', '--passphrase=hunter2']],
  [['keygen', '--wrap', 'passphrase:hunter2']],
  [['store', 'usage', 'redis://:hunter2@127.0.0.1:1', '--namespace', 'n']],
  [['keys', 'list']],
  [['keys', 'add', '--file', 'f', '--activate-in', '10']],
  [['keys', 'list', '--keys', 'a', '--file', 'b']],
  [['store', 'get', 'sqlite:a', '--namespace', 'n', '--hash', 'hunter2']],
  [['store', 'get', 'sqlite:a', 'hunter2', '--namespace', 'n']],
  [['store', 'rotate', 'sqlite:a']],
  [['decrypt', '--context', 'c', '--column', 'a.b']],
  [['kyegen']],
  [[]],
])('wrong usage %j exits with 2, takes no secret and repeats none', async (parameters) => {
  const { status, stdout, stderr } = await cli(parameters);
  expect([status, stdout, stderr.length > 0, stderr.includes('hunter2')]).toEqual([2, '', true, false]);
});

test('--help exits with 0', async () => {
  expect(await cli(['keys', 'add', '--help'])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('--activate-in'),
  });
});
