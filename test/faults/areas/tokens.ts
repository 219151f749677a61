import { off, without } from '../fault.js';

export const FAULTS = [
  {
    promise: 'What a load returned is kept, and a spent, rejected or deleted token is not used',
    tests: ['test/store/token-refresh.test.ts'],
    faults: [
      without(
        'store/tokens/token-cache.ts',
        'await this.#unsaved.keep(call, this.#entries.onlyForLoad(value));',
      ),
      ['store/tokens/token-cache.ts', 'isRejected ? isRejected(token.value) : true', 'true'],
      ['store/tokens/token-cache.ts', 'const isAnswer = !running', 'const isAnswer = true || !running'],
      ['store/tokens/unsaved.ts', 'plainCopy(unsaved.token.value) as T', 'undefined as T'],
      ['store/tokens/unsaved.ts', 'entry?.generation !== unsaved.from', '!entry'],
      without(
        'store/tokens/unsaved.ts',
        "if (unsaved.state === 'unstorable') await this.#keepLease(unsaved);",
      ),
      off('store/tokens/token-cache.ts', 'isFailedRefresh(value, previous)'),
      ['store/tokens/results.ts', 'lacksText && !renewsText', 'lacksText'],
      ['store/tokens/results.ts', '?.transient.has(name)', '?.transient.has("")'],
      ['store/tokens/entry.ts', 'lease ? LEAST_KEEP_MS + ', 'lease ? '],
      ['store/tokens/entry.ts', 'token.refreshAt !== 0', 'true'],
      off('store/tokens/lease.ts', '!isFree(entry.lease)'),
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
