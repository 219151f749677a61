// Wrappers by name. Their secrets come from files and variables: arguments are visible to other users.
import { Option } from 'commander';
import { usageError } from '../base/errors.js';
import type { KeyWrapper } from '../keys/key.js';
import { decodeText } from '../keys/keyring-text.js';
import { readKeyFile } from '../node/key-file.js';
import { awsKms, passphrase, rsaOaep, vaultTransit } from '../wrappers/index.js';
import { loadPeer } from './peers.js';

export const PHRASE = 'SEALPACK_PASSPHRASE';
export const WRAPPER_NAMES = 'passphrase, rsa:PEM_FILE, aws-kms:KEY_ID or vault:[MOUNT/]KEY_NAME';

export const wrapOption = (): Option =>
  new Option('--wrap <wrapper>', `the keys are wrapped: ${WRAPPER_NAMES}`);

function variable(...names: string[]): string {
  const value = names.map((name) => process.env[name]).find(Boolean);
  if (!value) throw usageError(`Set the variable ${names.join(' or ')}.`);
  return value;
}

export function wrapperFrom(spec: string | undefined, phraseVariable = PHRASE): KeyWrapper | undefined {
  if (spec === undefined) return undefined;
  if (spec === 'passphrase') return passphrase(variable(phraseVariable));
  const [, kind, target = ''] = /^([\w-]+):(.+)$/.exec(spec) ?? [];
  if (kind === 'rsa') {
    const pem = decodeText(readKeyFile(target));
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
  throw usageError(`A wrapper is ${WRAPPER_NAMES}. A passphrase goes in ${phraseVariable}.`);
}
