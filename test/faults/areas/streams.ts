import { without } from '../fault.js';

export const FAULTS = [
  {
    promise: 'Frames stay in their place in a stream',
    tests: ['test/stream'],
    faults: [
      ['stream/frames.ts', 'position++', '0'],
      without('stream/frames.ts', 'bytes[HEADER_LENGTH + 8] = Number(isLast);'),
      ['stream/frames.ts', 'crypto.getRandomValues(new Uint8Array(ID_LENGTH))', 'new Uint8Array(ID_LENGTH)'],
    ],
  },
];
