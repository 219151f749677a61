import { off } from '../fault.js';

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
];
