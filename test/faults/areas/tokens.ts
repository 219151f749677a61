import { off, without } from '../fault.js';

export const FAULTS = [
  {
    promise: 'What a load returned is kept, and a spent, rejected or deleted token is not used',
    tests: ['test/store/token-refresh.test.ts'],
    faults: [
      without(
        'store/tokens/token-cache.ts',
        'await this.#unsaved.keep(call, this.#entries.onlyForLoad(filledIn(value, previous)));',
      ),
      ['store/tokens/token-cache.ts', 'isRejected ? isRejected(token.value) : true', 'true'],
      ['store/tokens/token-cache.ts', 'const isAnswer = !running', 'const isAnswer = true || !running'],
      [
        'store/tokens/unsaved.ts',
        'storableCopy(unsaved.token.value, this.#entries.store.serializer) as T',
        'undefined as T',
      ],
      ['store/tokens/unsaved.ts', 'precedes(generation, load.from)', 'true'],
      ['store/tokens/unsaved.ts', 'precedes(generation, load.from)', 'false'],
      ['store/tokens/entry.ts', 'login === laterLogin', 'true'],
      off('store/tokens/unsaved.ts', '(entry.tokenTurn ?? 0) > load.turn'),
      ['store/tokens/token-cache.ts', 'filledIn(value, previous)', 'value'],
      without(
        'store/tokens/unsaved.ts',
        "if (unsaved.state === 'unstorable') await this.#keepLease(unsaved);",
      ),
      off('store/tokens/token-cache.ts', 'isFailedRefresh(value, previous)'),
      ['store/tokens/results.ts', "!fates.has('renewed')", 'true'],
      ['store/tokens/results.ts', '!transient?.has(name)', 'true'],
      ['store/tokens/results.ts', '!transientOf(object)?.size', 'true'],
      ['store/tokens/entry.ts', 'lease ? LEAST_KEEP_MS + ', 'lease ? '],
      ['store/tokens/entry.ts', 'token.refreshAt !== 0', 'true'],
      off('store/tokens/lease.ts', '!isFree(entry.lease)'),
    ],
  },
  {
    promise: 'A key that has just arrived is found, and unknown ids cause few loads',
    tests: ['test/keys/refreshing-keys.test.ts'],
    faults: [
      ['keys/refreshing-keys.ts', 'this.#nextLoad.then(conclude)', 'Promise.resolve(conclude())'],
      ['keys/refreshing-keys.ts', 'isFirst: !this.#failure', 'isFirst: true'],
      ['keys/refreshing-keys.ts', 'cooldown <= 0 && !this.#nextLoad', 'true'],
    ],
  },
  {
    promise: "Keyv's clear stays in its namespace",
    tests: ['test/integrations/keyv.test.ts'],
    faults: [
      ['integrations/keyv.ts', 'served.every((each) => clearedIn.includes(each))', 'true'],
      ['integrations/keyv.ts', 'entry.isExact === true &&', 'false &&'],
    ],
  },
];
