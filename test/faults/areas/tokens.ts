import { off, without } from '../fault.js';

export const FAULTS = [
  {
    promise: 'What a load returned is kept, and a spent, rejected or deleted token is not used',
    tests: ['test/tokens/token-refresh.test.ts'],
    faults: [
      without('tokens/token-cache.ts', 'await this.#unsaved.keep(call, token, { isFailure: true });'),
      ['tokens/token-cache.ts', 'isRejected && token ? isRejected(token.value) : true', 'true'],
      ['tokens/token-cache.ts', 'const isAnswer = !running', 'const isAnswer = true || !running'],
      [
        'tokens/unsaved.ts',
        'storableCopy(unsaved.token.value, this.#entries.store.serializer) as T',
        'undefined as T',
      ],
      ['tokens/unsaved.ts', 'precedes(generation, load.from)', 'true'],
      ['tokens/unsaved.ts', 'precedes(generation, load.from)', 'false'],
      ['tokens/unsaved.ts', 'login === laterLogin', 'true'],
      off('tokens/unsaved.ts', '(entry.tokenTurn ?? 0) > load.turn'),
      ['tokens/token-cache.ts', 'filledIn(value, previous)', 'value'],
      without('tokens/unsaved.ts', "if (unsaved.state === 'unstorable') await this.#keepLease(unsaved);"),
      off('tokens/token-cache.ts', 'isFailedRefresh(value, previous)'),
      ['tokens/results.ts', '!changesText', 'true'],
      ['tokens/results.ts', '!transient?.has(name)', 'true'],
      ['tokens/results.ts', '!transientOf(object)?.size', 'true'],
      ['tokens/entry.ts', 'lease ? LEAST_KEEP_MS + ', 'lease ? '],
      ['tokens/entry.ts', 'token.refreshAt !== 0', 'true'],
      off('tokens/lease.ts', 'entry.lease?.until'),
    ],
  },
  {
    promise: 'A failing provider gets few calls, and a load that hangs blocks nobody for ever',
    tests: ['test/tokens/token-refresh.test.ts'],
    faults: [
      without('tokens/lease.ts', 'if (this.#entries.pauseLeft(entry) > 0) return false;'),
      ['tokens/lease.ts', '...this.#entries.afterFailure(entry), ', ''],
      ['tokens/unsaved.ts', 'next && unsaved.isFailure', 'false'],
      ['tokens/token-cache.ts', "'failures' in entry", 'false'],
      ['tokens/token-cache.ts', 'DEFAULT_TIMEOUT_MS = 120_000', 'DEFAULT_TIMEOUT_MS = 1e9'],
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
