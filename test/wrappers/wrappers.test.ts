import { generateKeyPairSync } from 'node:crypto';
import { KMSClient } from '@aws-sdk/client-kms';
import { describe, expect, test } from 'vitest';
import { Keyring } from '../../src/index.js';
import { awsKms, passphrase, rsaOaep, vaultTransit } from '../../src/wrappers/index.js';
import { VAULT_TOKEN, kmsStandIn, vaultStandIn } from '../support/key-services.js';
import { codeOf, entryOf, holds, key, printed, rejects } from '../support/setup.js';

const rsaPair = (modulusLength = 2048) => generateKeyPairSync('rsa', { modulusLength });
const kms = ({ address }, keyId = 'alias/a') =>
  awsKms({
    keyId,
    client: new KMSClient({
      endpoint: address,
      region: 'eu-west-1',
      maxAttempts: 1,
      credentials: { accessKeyId: 'made-up', secretAccessKey: 'made-up' },
    }),
  });
const vault = ({ address }, options) =>
  vaultTransit({ address, token: VAULT_TOKEN, keyName: 'a', ...options });

describe.each([
  ['awsKms', () => kmsStandIn().then((service) => [kms(service), kms(service, 'alias/b')])],
  [
    'vaultTransit',
    () => vaultStandIn().then((service) => [vault(service), vault(service, { keyName: 'b' })]),
  ],
  ['rsaOaep', () => [rsaOaep(rsaPair()), rsaOaep(rsaPair())]],
  ['passphrase', () => [passphrase('one phrase'), passphrase('another phrase')]],
])('%s', (_name, twoWrappers) => {
  test('unwraps a key only under its own id and wrapping key', async () => {
    const [wrapper, other] = await twoWrappers();
    const wrapped = await wrapper.wrap(key);
    const entry = (id, secret) => entryOf({ id, secret });
    expect(holds(wrapped, key.secret)).toBe(false);
    expect([...(await Keyring.unwrap(entry('k1', wrapped), wrapper)).currentKey().secret]).toEqual([
      ...key.secret,
    ]);
    await rejects(Keyring.unwrap(entry('k2', wrapped), wrapper), 'ERR_KEY_INVALID');
    await rejects(Keyring.unwrap(entry('k1', wrapped), other), 'ERR_KEY_INVALID');
    await rejects(Keyring.unwrap(entry('k1', wrapped.with(20, wrapped[20] ^ 1)), wrapper), 'ERR_KEY_INVALID');
    await rejects(Keyring.unwrap(entryOf(key), wrapper), 'ERR_KEY_INVALID');
    expect(codeOf(() => Keyring.parse(entry('k1', wrapped)))).toBe('ERR_KEY_INVALID');
  });
});

test('awsKms sends the key id as encryption context, and reports an outage as one', async () => {
  const service = await kmsStandIn();
  const wrapped = await kms(service).wrap(key);
  await kms(service).unwrap('k1', wrapped);
  for (const { body } of service.requests)
    expect(body).toMatchObject({ KeyId: 'alias/a', EncryptionContext: { 'sealpack:key-id': 'k1' } });
  for (const [status, type] of [
    [400, 'DisabledException'],
    [400, 'ThrottlingException'],
    [500, 'KMSInternalException'],
  ]) {
    service.override = [status, { __type: type }];
    await expect(kms(service).unwrap('k1', wrapped)).rejects.toMatchObject({
      code: 'ERR_KEY_PROVIDER',
      cause: { name: type },
    });
  }
});

test('awsKms says what happened when an alias points at another key, and the former key still unwraps', async () => {
  const service = await kmsStandIn();
  service.aliases['alias/a'] = 'arn:former';
  const wrapped = await kms(service).wrap(key);
  service.aliases['alias/a'] = 'arn:next';
  await expect(kms(service).unwrap('k1', wrapped)).rejects.toMatchObject({
    code: 'ERR_KEY_INVALID',
    message: expect.stringMatching(/alias.*ARN.*keys rewrap/),
  });
  expect([...(await kms(service, 'arn:former').unwrap('k1', wrapped))]).toEqual([...key.secret]);
});

test('a wait for credentials or a token ends in an error', async () => {
  const never = () => new Promise(() => {});
  const { address } = await kmsStandIn();
  const client = new KMSClient({ endpoint: address, region: 'eu-west-1', credentials: never });
  for (const wrapper of [
    awsKms({ client, keyId: 'alias/a', timeout: 50 }),
    vaultTransit({ address, token: never, keyName: 'a', timeout: 50 }),
  ]) {
    await expect(wrapper.wrap(key)).rejects.toMatchObject({
      code: 'ERR_KEY_PROVIDER',
      message: expect.stringContaining('no answer in 50 ms'),
    });
  }
});

describe('vaultTransit', () => {
  test.each([
    [{ version: 3, minDecryptionVersion: 3 }, /min_decryption_version/],
    [{ version: 1 }, /lacks the version/],
  ])('names the cause when the key is at %j and the entry at version 2', async (state, message) => {
    const service = Object.assign(await vaultStandIn(), { version: 2 });
    const wrapped = await vault(service).wrap(key);
    await expect(vault(Object.assign(service, state)).unwrap('k1', wrapped)).rejects.toMatchObject({
      code: 'ERR_KEY_INVALID',
      message: expect.stringMatching(message),
    });
  });

  test('asks again when a node is behind', async () => {
    const service = await vaultStandIn();
    service.override = () =>
      service.requests.length === 1 ? [412, { errors: ['required index state not present'] }] : undefined;
    await vault(service).wrap(key);
    expect(service.requests).toHaveLength(2);
  });

  test.each(['/', '//'])('stays on its host when the address ends in %s', async (ending) => {
    const service = await vaultStandIn();
    await vault({ address: service.address + ending }).wrap(key);
    expect(service.requests).toMatchObject([{ url: '/v1/transit/encrypt/a' }]);
  });

  test('takes a mount, a namespace and a token function', async () => {
    const service = await vaultStandIn();
    await vault(service, {
      mount: '/team/transit/',
      namespace: 'ns',
      token: async () => `${VAULT_TOKEN}\n`,
    }).wrap(key);
    expect(service.requests).toMatchObject([
      { url: '/v1/team/transit/encrypt/a', headers: { 'x-vault-namespace': 'ns' } },
    ]);
  });

  test.each([
    [[403, { errors: ['permission denied'] }], /permission/],
    [[503, { errors: ['Vault is sealed'] }], /sealed/],
    [[412, { errors: ['required index state not present'] }], /caught up/],
    [[412, { errors: ['missing "X-Vault-Request" header'] }], /proxy/],
    [
      [400, { errors: ["missing 'context' for key derivation; the key was created using a derived key"] }],
      /derived/,
    ],
    [[429, {}], /too many/],
    [[500, { errors: ['failed to get the response: context deadline exceeded'] }], /proxy cannot reach/],
    [[400, { errors: ['encryption key not found'] }], /key name/],
    [[200, { data: {} }], /unexpected/],
    [[307, {}, { location: '/elsewhere' }], /redirects/],
    ['hang', /no answer/],
  ])('explains the answer %j, without the token', async (override, message) => {
    const service = Object.assign(await vaultStandIn(), { override });
    const error = await vault(service, { timeout: override === 'hang' ? 500 : 30_000 })
      .unwrap('k1', Buffer.from('vault:v1:AA'))
      .catch((thrown) => thrown);
    expect(error).toMatchObject({ code: 'ERR_KEY_PROVIDER', message: expect.stringMatching(message) });
    expect(printed(error)).not.toContain(VAULT_TOKEN);
    expect(service.requests.filter(({ url }) => url === '/elsewhere')).toEqual([]);
  });

  test.each([
    { address: 'http://vault.invalid' },
    { address: 'vault' },
    { keyName: '../sys' },
    { keyName: undefined },
    { mount: 'a/../b' },
    { token: '' },
  ])('refuses %j before any request', (options) => {
    expect(codeOf(() => vault({ address: 'http://127.0.0.1:1' }, options))).toBe('ERR_USAGE');
  });
});

test('rsaOaep wraps with the public PEM alone, and refuses a short key', async () => {
  const { publicKey, privateKey } = rsaPair();
  const sender = rsaOaep({ publicKey: publicKey.export({ type: 'spki', format: 'pem' }) });
  const wrapped = await sender.wrap(key);
  await rejects(sender.unwrap('k1', wrapped), 'ERR_USAGE');
  expect([
    ...(await rsaOaep({ privateKey: privateKey.export({ type: 'pkcs1', format: 'pem' }) }).unwrap(
      'k1',
      wrapped,
    )),
  ]).toEqual([...key.secret]);
  expect([...(await rsaOaep({ privateKey }).unwrap('k1', await rsaOaep({ privateKey }).wrap(key)))]).toEqual([
    ...key.secret,
  ]);
  expect(codeOf(() => rsaOaep(rsaPair(1024)))).toBe('ERR_KEY_INVALID');
});

test('passphrase takes either Unicode spelling of a letter', async () => {
  expect([...(await passphrase('cle\u0301').unwrap('k1', await passphrase('cl\u00e9').wrap(key)))]).toEqual([
    ...key.secret,
  ]);
});
