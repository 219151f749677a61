export { type AwsKmsOptions, awsKms } from './aws-kms.js';
export { passphrase } from './passphrase.js';
export { type RsaOaepOptions, rsaOaep } from './rsa-oaep.js';
export { type VaultTransitOptions, vaultTransit } from './vault-transit.js';
