import { without } from '../fault.js';

export const FAULTS = [
  {
    promise: 'No engine runs before it has matched noble',
    tests: ['test/crypto/engine.test.ts'],
    faults: [
      without('crypto/engine.ts', ' && engineWorks(engine, suite)'),
      without('crypto/self-test.ts', 'equalBytes(data.subarray(0, -TAG_LENGTH), plaintext) &&'),
      ['crypto/self-test.ts', '!candidate.open(nonce, [], sealed)', 'true'],
    ],
  },
  {
    promise: 'libsodium checks the tag',
    project: 'recipes',
    tests: ['test/recipes/sodium.test.ts'],
    faults: [['crypto/sodium.ts', 'return false;', 'return true;']],
  },
];
