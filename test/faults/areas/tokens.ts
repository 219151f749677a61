import { off, without } from '../fault.js';

export const FAULTS = [
  {
    promise: 'What a load returned is kept, and a spent, rejected or deleted token is not used',
    tests: ['test/store/token-refresh.test.ts'],
    faults: [
      without(
        'tokens/token-cache.ts',
        'await this.#unsaved.keep(call, this.#entries.onlyForLoad(filledIn(value, previous)));',
      ),
      ['tokens/token-cache.ts', 'isRejected ? isRejected(token.value) : true', 'true'],
      ['tokens/token-cache.ts', 'const isAnswer = !running', 'const isAnswer = true || !running'],
      [
        'tokens/unsaved.ts',
        'storableCopy(unsaved.token.value, this.#entries.store.serializer) as T',
        'undefined as T',
      ],
      ['tokens/unsaved.ts', 'precedes(generation, load.from)', 'true'],
      ['tokens/unsaved.ts', 'precedes(generation, load.from)', 'false'],
      ['tokens/entry.ts', 'login === laterLogin', 'true'],
      off('tokens/unsaved.ts', '(entry.tokenTurn ?? 0) > load.turn'),
      ['tokens/token-cache.ts', 'filledIn(value, previous)', 'value'],
      without('tokens/unsaved.ts', "if (unsaved.state === 'unstorable') await this.#keepLease(unsaved);"),
      off('tokens/token-cache.ts', 'isFailedRefresh(value, previous)'),
      ['tokens/results.ts', "!fates.has('renewed')", 'true'],
      ['tokens/results.ts', '!transient?.has(name)', 'true'],
      ['tokens/results.ts', '!transientOf(object)?.size', 'true'],
      ['tokens/entry.ts', 'lease ? LEAST_KEEP_MS + ', 'lease ? '],
      ['tokens/entry.ts', 'token.refreshAt !== 0', 'true'],
      off('tokens/lease.ts', '!isFree(entry.lease)'),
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
