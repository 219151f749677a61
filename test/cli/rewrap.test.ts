import { generateKeyPairSync } from 'node:crypto';
import { appendFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Keyring, generateKey } from '../../src/index.js';
import { passphrase, rsaOaep, vaultTransit } from '../../src/wrappers/index.js';
import { VAULT_TOKEN, awsVariables, kmsStandIn, vaultStandIn } from '../support/key-services.js';
import { entryOf, key, nextKey } from '../support/setup.js';
import { files, ringFile } from './fixtures.js';

const secretOf = (keyring) => [...keyring.keyById('k1').secret];
const spelt = ({ id, secret }) => `${id}:${Buffer.from(secret).toString('base64url')}`;

async function onVault(text = entryOf(key)) {
  const vault = await vaultStandIn();
  const ring = ringFile(text);
  const keys = (...parameters) => ring.keys(parameters, { env: { VAULT_ADDR: vault.address, VAULT_TOKEN } });
  const wrapper = vaultTransit({ address: vault.address, token: VAULT_TOKEN, keyName: 'a' });
  return { vault, ring, keys, wrapper };
}

test('from none, through Vault and KMS and back, keeps keys, order, times and comments', async () => {
  const plain = `# top\r\n${spelt(nextKey)}@2999-01-01T00:00:00.000Z # next\r\n${spelt(key)}\r\n`;
  const { vault, ring, wrapper } = await onVault(plain);
  const kms = await kmsStandIn();
  const env = { VAULT_ADDR: vault.address, VAULT_TOKEN, ...awsVariables(kms) };
  const rewrap = (...parameters) => ring.keys(['rewrap', ...parameters], { env });

  expect(await rewrap('--to', 'vault:a')).toEqual({
    status: 0,
    stdout: 'Rewrapped 2 keys: k2, k1.\n',
    stderr: expect.stringMatching(/copies/),
  });
  expect(secretOf(await Keyring.unwrap(ring.text(), wrapper))).toEqual([...key.secret]);
  kms.aliases['alias/a'] = 'arn:former';
  expect(JSON.parse((await rewrap('--from', 'vault:a', '--to', 'aws-kms:alias/a', '--json')).stdout)).toEqual(
    { rewrapped: ['k2', 'k1'] },
  );
  kms.aliases['alias/a'] = 'arn:next';
  expect((await rewrap('--from', 'aws-kms:alias/a', '--to', 'none')).stderr).toMatch(/former key by its ARN/);
  expect((await rewrap('--from', 'aws-kms:arn:former', '--to', 'none')).status).toBe(0);
  expect(ring.text()).toBe(plain);
});

test('to the same Transit key, lets min_decryption_version rise', async () => {
  const { vault, ring, keys, wrapper } = await onVault();
  await keys('rewrap', '--to', 'vault:a');
  vault.version = 2;
  await keys('rewrap', '--from', 'vault:a', '--to', 'vault:a');
  vault.minDecryptionVersion = 2;
  expect(secretOf(await Keyring.unwrap(ring.text(), wrapper))).toEqual([...key.secret]);
});

test('to another passphrase, needs the new one in a variable of its own', async () => {
  const { text, keys } = ringFile(entryOf({ id: 'k1', secret: await passphrase('old').wrap(key) }));
  const rewrap = (env) =>
    keys(['rewrap', '--from', 'passphrase', '--to', 'passphrase'], {
      env: { SEALPACK_PASSPHRASE: 'old', ...env },
    });
  expect(await rewrap()).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('SEALPACK_NEW_PASSPHRASE'),
  });
  await rewrap({ SEALPACK_NEW_PASSPHRASE: 'new' });
  expect(secretOf(await Keyring.unwrap(text(), passphrase('new')))).toEqual([...key.secret]);
});

test('to a first passphrase, takes none that is left over from another run', async () => {
  const { text, keys } = ringFile(entryOf(key));
  const rewrap = (env) => keys(['rewrap', '--to', 'passphrase'], { env });
  for (const SEALPACK_PASSPHRASE of ['meant', undefined])
    expect((await rewrap({ SEALPACK_PASSPHRASE, SEALPACK_NEW_PASSPHRASE: 'left over' })).status).toBe(2);
  expect(text()).toBe(entryOf(key));
  await rewrap({ SEALPACK_PASSPHRASE: 'meant' });
  expect(secretOf(await Keyring.unwrap(text(), passphrase('meant')))).toEqual([...key.secret]);
});

test('to a public key alone, needs --no-verify', async () => {
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const [pem] = files(publicKey.export({ type: 'spki', format: 'pem' }));
  const { text, keys } = ringFile(entryOf(key));
  expect((await keys(['rewrap', '--to', `rsa:${pem}`])).stderr).toMatch(/--no-verify/);
  expect(text()).toBe(entryOf(key));
  await keys(['rewrap', '--to', `rsa:${pem}`, '--no-verify']);
  expect(secretOf(await Keyring.unwrap(text(), rsaOaep({ privateKey })))).toEqual([...key.secret]);
  expect((await keys(['rewrap', '--to', 'none'])).stderr).toMatch(/Name its wrapper with --from/);
});

const anotherKey = Buffer.concat([generateKey().secret, Buffer.from('k1')]).toString('base64');
test.each([
  ['may not unwrap', [403, { errors: ['permission denied'] }]],
  ['gives another key back', [200, { data: { plaintext: anotherKey } }]],
])('writes nothing if the new wrapper %s', async (_name, answer) => {
  const { vault, ring, keys } = await onVault();
  vault.override = ({ url }) => (url.includes('decrypt') ? answer : undefined);
  expect(await keys('rewrap', '--to', 'vault:a')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/Nothing was written/),
  });
  expect(ring.text()).toBe(entryOf(key));
});

test('loses no key that is added meanwhile', async () => {
  const { vault, ring, keys } = await onVault();
  vault.override = () => {
    if (vault.requests.length === 1) appendFileSync(ring.path, `\n${entryOf(nextKey)}`);
  };
  expect((await keys('rewrap', '--to', 'vault:a')).stderr).toMatch(/changed meanwhile/);
  expect(Keyring.parse(ring.text()).ids).toEqual(['k1', 'k2']);
});

test('an add that a rewrap overtakes mixes in no key under the former wrapper', async () => {
  const { vault, ring, keys } = await onVault();
  await keys('rewrap', '--to', 'vault:a');
  vault.override = async ({ url }) => {
    if (url.includes('encrypt')) await keys('rewrap', '--from', 'vault:a', '--to', 'none');
  };
  expect((await keys('add', '--wrap', 'vault:a')).stderr).toMatch(/changed meanwhile/);
  expect(Keyring.parse(ring.text()).ids).toEqual(['k1']);
});
