import { off, without } from '../fault.js';

export const FAULTS = [
  {
    promise: 'A wrapped key stays under its id',
    tests: ['test/wrappers'],
    faults: [
      ['wrappers/aws-kms.ts', "'sealpack:key-id': id", "'sealpack:key-id': ''"],
      off('wrappers/vault-transit.ts', 'new TextDecoder().decode(plaintext.subarray(KEY_LENGTH)) !== id'),
      ['wrappers/vault-transit.ts', "redirect: 'manual'", "redirect: 'follow'"],
      ['wrappers/rsa-oaep.ts', '/${id}`', '`'],
      ['wrappers/passphrase.ts', '/${id}`', '`'],
    ],
  },
  {
    promise: 'Vault gets its header, and an entry that is too old is named as that',
    tests: ['test/wrappers'],
    faults: [
      without('wrappers/vault-transit.ts', "'X-Vault-Request': 'true',"),
      off('wrappers/vault-transit.ts', '/too old/i.test(errors)'),
    ],
  },
];
