import { without } from '../fault.js';

export const FAULTS = [
  {
    promise: 'Only a stand-in for Date or Buffer is stored without the allowlist',
    tests: ['test/graph/values.test.ts', '-t', 'Date|Buffer'],
    faults: [
      without('graph/built-ins.ts', 'standsForDate && '),
      without('graph/built-ins.ts', "Object.hasOwn(type, 'isBuffer') && "),
    ],
  },
  {
    promise: "The edge runtime's console shows no secret",
    tests: ['test/edge-console.test.ts'],
    faults: [
      ['define/console.ts', 'addInspector(prototype, EDGE_INSPECT,', 'addInspector({}, EDGE_INSPECT,'],
      without('keys/key.ts', '[EDGE_INSPECT]: { value: hidden },'),
    ],
  },
];
