import { without } from '../fault.js';

export const FAULTS = [
  {
    promise: 'No engine runs before it has given the known answer',
    tests: ['test/crypto/engine.test.ts'],
    faults: [
      without('crypto/engine.ts', ' && engineWorks(engine, suite)'),
      without('crypto/self-test.ts', 'equalBytes(data.subarray(0, -TAG_LENGTH), plaintext) &&'),
      without('crypto/self-test.ts', 'equalBytes(data, sealed) &&'),
      ['crypto/self-test.ts', '!candidate.open(nonce, [], sealed)', 'true'],
    ],
  },
  {
    promise: 'Inflation is bounded, and neither zlib nor msgpackr keeps plaintext',
    tests: ['test/record/platform.test.ts'],
    faults: [
      without('base/platform-node.ts', 'maxOutputLength: maxLength,'),
      without('base/platform-node.ts', ' Buffer.poolSize,'),
      without('base/platform-node.ts', 'maxLength + 1,'),
      without('record/sealer.ts', 'if (compressed) for (const chunk of plaintext) chunk.fill(0);'),
      without('record/sealer.ts', 'forgetDecoded();'),
    ],
  },
  {
    promise: 'libsodium checks the tag',
    project: 'recipes',
    tests: ['test/recipes/sodium.test.ts'],
    faults: [['crypto/sodium.ts', 'return false;', 'return true;']],
  },
];
