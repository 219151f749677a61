import { off, without } from '../fault.js';

export const FAULTS = [
  {
    promise: 'What a load returned is kept, and a spent, rejected or deleted token is not used',
    tests: ['test/store/token-refresh.test.ts'],
    faults: [
      without('store/token-cache.ts', 'await this.#unsaved.keep(call, this.#entries.onlyForLoad(value));'),
      ['store/token-cache.ts', 'isRejected ? isRejected(token.value) : true', 'true'],
      ['store/token-cache.ts', 'const isAnswer = !running', 'const isAnswer = true || !running'],
      ['store/token-unsaved.ts', 'plainCopy(unsaved.token.value) as T', 'undefined as T'],
      ['store/token-unsaved.ts', 'entry?.generation !== unsaved.from', '!entry'],
      without(
        'store/token-unsaved.ts',
        "if (unsaved.state === 'unstorable') await this.#keepLease(unsaved);",
      ),
      ['store/token-entry.ts', 'lease ? LEAST_KEEP_MS + ', 'lease ? '],
      ['store/token-entry.ts', 'token.refreshAt !== 0', 'true'],
      off('store/token-lease.ts', '!isFree(entry.lease)'),
    ],
  },
  {
    promise: 'A key that has just arrived is found, and unknown ids cause few loads',
    tests: ['test/keys/refreshing-keys.test.ts'],
    faults: [
      ['keys/refreshing-keys.ts', 'if (this.#failure) return conclude();', 'return conclude();'],
      ['keys/refreshing-keys.ts', 'cooldown <= 0 && !this.#nextLoad', 'true'],
    ],
  },
  {
    promise: "Keyv's clear stays in its namespace",
    tests: ['test/integrations/keyv.test.ts'],
    faults: [['integrations/keyv.ts', 'served.every((each) => clearedIn.includes(each))', 'true']],
  },
];
