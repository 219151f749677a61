import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Keyring, Serializer } from '../../src/index.js';
import { keyFile } from '../../src/node/index.js';
import { vaultTransit } from '../../src/wrappers/index.js';
import { ringFile } from '../cli/fixtures.js';
import { cli, entryOf, holds, key, printed } from '../support/setup.js';
import { ROOT_TOKEN, startInFrontOf, startVault } from './own-vault.js';

let vault;
beforeAll(async () => {
  vault = await startVault();
});
afterAll(() => vault?.remove());

let keysMade = 0;
async function transitKey(settings, mount = 'transit') {
  const name = `app-${++keysMade}`;
  await vault.post(`${mount}/keys/${name}`, settings);
  return name;
}

async function tokenFor(name, ...actions) {
  const policyName = [name, ...actions].join('-');
  const policy = actions.map((action) => `path "transit/${action}/${name}" { capabilities = ["update"] }`);
  await vault.post(`sys/policies/acl/${policyName}`, { policy: policy.join('\n') });
  return (await vault.post('auth/token/create', { policies: [policyName] })).auth.client_token;
}

const wrapperOf = (keyName, options) =>
  vaultTransit({ address: vault.address, token: ROOT_TOKEN, keyName, timeout: 50_000, ...options });
const variables = (token = ROOT_TOKEN) => ({
  env: { VAULT_ADDR: vault.address, VAULT_TOKEN: token, VAULT_NAMESPACE: '' },
});
const raiseMinimum = (name, version) =>
  vault.post(`transit/keys/${name}/config`, { min_decryption_version: version });
const unwraps = async (wrapper, wrapped) =>
  expect([...(await wrapper.unwrap('k1', wrapped))]).toEqual([...key.secret]);
const fails = (call, code, message) =>
  expect(call).rejects.toMatchObject({ code, message: expect.stringMatching(message) });

test.each(['aes256-gcm96', 'chacha20-poly1305', 'rsa-2048'])(
  'under a Transit key of type %s, a key unwraps only unchanged, with its own id and that key',
  async (type) => {
    const [wrapper, other] = [wrapperOf(await transitKey({ type })), wrapperOf(await transitKey({ type }))];
    const wrapped = await wrapper.wrap(key);
    expect(holds(wrapped, key.secret)).toBe(false);
    await unwraps(wrapper, wrapped);
    const refused = (call) => fails(call, 'ERR_KEY_INVALID', /is another one, or the entry/);
    await refused(wrapper.unwrap('k2', wrapped));
    await refused(other.unwrap('k1', wrapped));
    await refused(wrapper.unwrap('k1', wrapped.with(20, wrapped[20] === 65 ? 66 : 65)));
    await refused(wrapper.unwrap('k1', wrapped.subarray(0, 13)));
    await refused(wrapper.unwrap('k1', key.secret));
  },
);

test('a key outlasts a rotation in Vault, until min_decryption_version passes it', async () => {
  const name = await transitKey();
  const wrapper = wrapperOf(name);
  const before = await wrapper.wrap(key);
  await vault.post(`transit/keys/${name}/rotate`);
  const after = await wrapper.wrap(key);
  await unwraps(wrapper, before);

  await raiseMinimum(name, 2);
  await fails(wrapper.unwrap('k1', before), 'ERR_KEY_INVALID', /min_decryption_version/);
  await unwraps(wrapper, after);
  await fails(wrapperOf(await transitKey()).unwrap('k1', after), 'ERR_KEY_INVALID', /lacks the version/);
});

test('a token needs only the rights that the manual names, and a denied one is not repeated', async () => {
  const name = await transitKey();
  const [maker, reader] = [await tokenFor(name, 'encrypt'), await tokenFor(name, 'decrypt')];
  const wrapped = await wrapperOf(name, { token: maker }).wrap(key);
  await unwraps(wrapperOf(name, { token: reader }), wrapped);

  await vault.post('auth/token/revoke', { token: reader });
  for (const token of [maker, reader, 'made-up-other-token']) {
    const error = await wrapperOf(name, { token })
      .unwrap('k1', wrapped)
      .catch((thrown) => thrown);
    expect(error).toMatchObject({ code: 'ERR_KEY_PROVIDER', message: expect.stringMatching(/permission/) });
    expect(printed(error)).not.toContain(token);
  }
});

test('a wrong key or mount is named as the cause', async () => {
  const wrapped = await wrapperOf(await transitKey()).wrap(key);
  const failsWith = (call, message) => fails(call, 'ERR_KEY_PROVIDER', message);
  await failsWith(wrapperOf('missing').unwrap('k1', wrapped), /key name/);
  await failsWith(wrapperOf('missing', { token: await tokenFor('missing', 'encrypt') }).wrap(key), /exists/);
  await failsWith(wrapperOf(await transitKey({ derived: true })).wrap(key), /derived/);
  await failsWith(wrapperOf(await transitKey({ type: 'ed25519' })).wrap(key), /cannot encrypt/);
  await failsWith(wrapperOf('app', { mount: 'missing' }).wrap(key), /check the mount/);
  await vault.post('sys/mounts/values', { type: 'kv' });
  await failsWith(wrapperOf('app', { mount: 'values' }).wrap(key), /may have stored/);
});

test('a sealed or stopped Vault is an outage', async () => {
  const sealed = await startVault();
  onTestFinished(sealed.remove);
  await sealed.post('transit/keys/app');
  const wrapper = wrapperOf('app', { address: sealed.address });
  const wrapped = await wrapper.wrap(key);
  await sealed.post('sys/seal');
  await fails(wrapper.unwrap('k1', wrapped), 'ERR_KEY_PROVIDER', /sealed/);
  await sealed.remove();
  await fails(wrapper.unwrap('k1', wrapped), 'ERR_KEY_PROVIDER', /no answer \(\w+\)/);
});

test.each(['agent', 'proxy'])('works through a Vault %s with require_request_header', async (program) => {
  const { address, remove } = await startInFrontOf(vault, program);
  onTestFinished(remove);
  const name = await transitKey();
  const withoutHeader = await fetch(`${address}/v1/transit/keys/${name}`, {
    headers: { 'X-Vault-Token': ROOT_TOKEN },
  });
  expect(withoutHeader.status).toBe(412);
  const wrapper = wrapperOf(name, { address });
  await unwraps(wrapper, await wrapper.wrap(key));
});

describe('the command line', () => {
  test('makes a keyring that an application loads, and adds no key under another Transit key', async () => {
    const [name, other] = [await transitKey(), await transitKey()];
    const ring = ringFile();
    const keys = (...parameters) => ring.keys(parameters, variables());
    expect((await keys('init', '--id', 'k1', '--wrap', `vault:${name}`)).status).toBe(0);
    const load = () => new Serializer({ keys: keyFile(ring.path, { wrapper: wrapperOf(name) }) });
    const record = await load().serialize('value');

    const before = ring.text();
    expect((await keys('add', '--wrap', `vault:${other}`)).stderr).toMatch(/does not unwrap/);
    expect(ring.text()).toBe(before);
    expect((await keys('add', '--id', 'k2', '--wrap', `vault:${name}`)).status).toBe(0);
    expect(await load().needsRotation(record)).toBe(true);
    expect(await load().deserialize(record)).toBe('value');
  });

  test('rewraps to Vault, past a raised min_decryption_version, to another mount and back', async () => {
    await vault.post('sys/mounts/team/transit', { type: 'transit' });
    const [name, other] = [await transitKey(), await transitKey({}, 'team/transit')];
    const ring = ringFile(entryOf(key));
    const rewrap = (from, to) => ring.keys(['rewrap', '--from', from, '--to', to], variables());
    const refresh = () => rewrap(`vault:${name}`, `vault:${name}`);

    expect((await rewrap('none', `vault:${name}`)).status).toBe(0);
    await vault.post(`transit/keys/${name}/rotate`);
    await raiseMinimum(name, 2);
    expect(await refresh()).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('min_decryption_version'),
    });
    await raiseMinimum(name, 1);
    expect((await refresh()).status).toBe(0);
    await raiseMinimum(name, 2);

    expect((await rewrap(`vault:${name}`, `vault:team/transit/${other}`)).status).toBe(0);
    expect((await rewrap(`vault:team/transit/${other}`, 'none')).status).toBe(0);
    expect([...Keyring.parse(ring.text()).currentKey().secret]).toEqual([...key.secret]);
  });

  test('reaches Vault over https only once its CA is trusted', async () => {
    const parameters = ['keygen', '--wrap', `vault:${await transitKey()}`];
    const env = { ...variables().env, VAULT_ADDR: vault.tlsAddress };
    expect(await cli(parameters, { env })).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/certificate.*NODE_EXTRA_CA_CERTS/),
    });
    expect((await cli(parameters, { env: { ...env, NODE_EXTRA_CA_CERTS: vault.caFile } })).status).toBe(0);
  });

  test('rewraps nothing with a token that may not unwrap', async () => {
    const name = await transitKey();
    const ring = ringFile(entryOf(key));
    const outcome = await ring.keys(
      ['rewrap', '--to', `vault:${name}`],
      variables(await tokenFor(name, 'encrypt')),
    );
    expect(outcome).toMatchObject({ status: 1, stderr: expect.stringMatching(/permission.*--no-verify/) });
    expect(ring.text()).toBe(entryOf(key));
  });
});
