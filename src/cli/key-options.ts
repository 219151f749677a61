// Where commands get keys and wrappers. Secrets come from files and variables: arguments are visible to other users.
import { Option } from 'commander';
import { usageError } from '../base/errors.js';
import { SUITES, type SuiteName } from '../crypto/suites.js';
import type { KeyProvider, KeyWrapper } from '../keys/key.js';
import { Keyring } from '../keys/keyring.js';
import { keyFile, readKeyFile } from '../node/key-file.js';
import { Serializer } from '../serializer.js';
import { awsKms, passphrase, rsaOaep, vaultTransit } from '../wrappers/index.js';
import { loadPeer } from './peers.js';

export interface KeyOptions {
  keys?: string;
  wrap?: string;
  suite?: SuiteName;
}

export const wrapOption = (): Option =>
  new Option(
    '--wrap <wrapper>',
    'the keys are wrapped: passphrase, rsa:PEM_FILE, aws-kms:KEY_ID or vault:[MOUNT/]KEY_NAME',
  );

export const sealingOptions = (): Option[] => [
  new Option('--keys <file>', 'the keyring (default: the variable SEALPACK_KEYS)'),
  wrapOption(),
  new Option('--suite <name>', 'the suite that your application writes')
    .choices(SUITES.map(({ name }) => name))
    .default(SUITES[0]!.name),
];

function variable(...names: string[]): string {
  const value = names.map((name) => process.env[name]).find(Boolean);
  if (!value) throw usageError(`Set the variable ${names.join(' or ')}.`);
  return value;
}

export function wrapperFrom(spec: string | undefined): KeyWrapper | undefined {
  if (spec === undefined) return undefined;
  if (spec === 'passphrase') return passphrase(variable('SEALPACK_PASSPHRASE'));
  const [, kind, target = ''] = /^([\w-]+):(.+)$/.exec(spec) ?? [];
  if (kind === 'rsa') {
    const pem = new TextDecoder().decode(readKeyFile(target));
    return rsaOaep(pem.includes('PRIVATE KEY') ? { privateKey: pem } : { publicKey: pem });
  }
  if (kind === 'aws-kms')
    return awsKms({ client: new (loadPeer('@aws-sdk/client-kms').exports.KMSClient)({}), keyId: target });
  if (kind === 'vault') {
    const slash = target.lastIndexOf('/');
    return vaultTransit({
      address: variable('VAULT_ADDR', 'BAO_ADDR'),
      token: variable('VAULT_TOKEN', 'BAO_TOKEN'),
      namespace: process.env.VAULT_NAMESPACE ?? process.env.BAO_NAMESPACE,
      mount: slash < 0 ? undefined : target.slice(0, slash),
      keyName: target.slice(slash + 1),
    });
  }
  throw usageError(
    '--wrap takes passphrase, rsa:PEM_FILE, aws-kms:KEY_ID or vault:KEY_NAME. A passphrase goes in SEALPACK_PASSPHRASE.',
  );
}

async function providerFrom({ keys, wrap }: KeyOptions): Promise<KeyProvider> {
  const wrapper = wrapperFrom(wrap);
  if (keys !== undefined) return keyFile(keys, { wrapper });
  if (!process.env.SEALPACK_KEYS) throw usageError('Give --keys FILE, or set the variable SEALPACK_KEYS.');
  return wrapper ? Keyring.unwrap(process.env.SEALPACK_KEYS, wrapper) : Keyring.fromEnv();
}

/** For rotating only. It builds nothing, so it needs no classes and takes records of any size. */
export async function rotatingSerializer(options: KeyOptions): Promise<Serializer> {
  const keys = await providerFrom(options);
  // A wrong passphrase should be one clear error, not one for each record.
  await keys.currentKey();
  return new Serializer({ keys, suite: options.suite, limits: { maxBytes: 2 ** 31 - 1 } });
}
