import { off, without } from '../fault.js';

const SAVE = 'sessions/save.ts';
const KEEPER = 'sessions/keeper.ts';
const COOKIE = 'integrations/cookie.ts';
const EXPRESS = 'integrations/express-session.ts';
const LOANS = 'integrations/express-session/loans.ts';
const VISIT = 'sessions/visit.ts';
const RECORDS = 'store/sealed-records.ts';

export const FAULTS = [
  {
    promise: 'Store entries stay in their place, and a write names what it replaces',
    tests: ['test/sessions/sealed-store.test.ts', 'test/store/embedded.test.ts'],
    faults: [
      ['store/location.ts', '\\0${namespace}\\0${key}`', '\\0${namespace}`'],
      ['store/location.ts', '\\0${namespace}\\0${key}`', '\\0${key}`'],
      [RECORDS, "hasCode(error, 'ERR_EXPIRED')", 'true'],
      ['store/sealed-store.ts', 'records.replace(seen, undefined)', 'records.delete(seen.key)'],
    ],
  },
  {
    promise: 'A cookie is encrypted and bound to its name, and a stale one hides no valid one',
    tests: ['test/integrations/cookie.test.ts'],
    faults: [
      [COOKIE, '\\0${name}`', '`'],
      without(COOKIE, "encrypt: 'all'"),
      [COOKIE, 'firsts.slice(0, MAX_CANDIDATES)', 'firsts.slice(0, 1)'],
      [COOKIE, 'texts.slice(0, MAX_CANDIDATES)', 'texts'],
    ],
  },
  {
    promise: 'An outage logs nobody out',
    tests: ['test/integrations/express-session.test.ts'],
    faults: [without(KEEPER, 'if (!isBadRecord(error)) throw error;')],
  },
  {
    promise: 'A touch that is skipped loses no change',
    tests: ['test/integrations/express-session.test.ts'],
    faults: [
      without(EXPRESS, ' && baseline.matches(session)'),
      without(EXPRESS, 'isRecent(this.#keeper, stored, terms) && '),
      [EXPRESS, '!loan?.turns.isIdle', '!loan'],
      without('sessions/baseline.ts', 'names.length === this.#values.size &&'),
    ],
  },
  {
    promise: 'A logout stays, and overlapping requests keep their changes',
    tests: ['test/sessions/races.test.ts'],
    faults: [
      [SAVE, 'records.replace(target, value, { ttl })', 'records.overwrite(target.key, value, { ttl })'],
      [SAVE, 'changesSince(hold.baseline, data)', 'changesSince(undefined, data)'],
      off(SAVE, 'stored.owner?.user !== loaded.owner?.user'),
      without('sessions/baseline.ts', 'delete merged[name]'),
      [LOANS, "'toJSON' in data", 'true'],
    ],
  },
  {
    promise: "A framework's regenerate undoes no logout, revocation or change",
    tests: ['test/sessions/races.test.ts'],
    faults: [
      off(VISIT, 'endedUser === user'),
      [VISIT, '{ ...visit, formerHandles,', '{ begunAt: thisMoment(), formerHandles,'],
      without(VISIT, 'justMade = justMade.filter((moment) => moment !== at);'),
      without(EXPRESS, 'if (loan && earlier) loan.hold.visit = earlier.hold.visit;'),
      without(LOANS, 'if (earlier?.id === loan.id) loan.hold.visit = earlier.hold.visit;'),
      [EXPRESS, '!(isIntact && kept.has(name))', '!kept.has(name)'],
      ['sessions/succession.ts', '!baseline.isUnchanged(name, data[name])', 'true'],
      without('sessions/succession.ts', ' && last.owner?.user === user'),
      off('sessions/owners.ts', 'id === false'),
    ],
  },
  {
    promise: 'A revocation misses no session, and no use extends maxLifetime',
    tests: ['test/sessions/revocation.test.ts'],
    faults: [
      off(KEEPER, '(await this.owners!.isRevoked(key, owner))'),
      off(KEEPER, 'this.lifeLeft(value) <= 0'),
      off('sessions/owners.ts', 'isOvertaken(login, revocation)'),
      ['sessions/revocations.ts', 'since: oldestValid(seen.value, spare)', 'since: 0'],
      ['sessions/revocations.ts', 'generation <= (revocation?.generation ?? 0)', 'true'],
      ['sessions/revocations.ts', "this.#records.keyOf(user, 'revocation')", 'user'],
      ['sessions/directory.ts', 'owners.userOf(value) === user', 'true'],
      without(KEEPER, 'if (!last) await this.records.delete(handle);'),
      off('sessions/directory.ts', "'handle' in options"),
      off(SAVE, '!existing && reading.value !== undefined'),
      [SAVE, 'isContinued ? predecessor : undefined', 'undefined'],
    ],
  },
  {
    promise: 'A login gets a new id, and a new id brings back no session',
    tests: ['test/sessions/sessions.test.ts'],
    faults: [
      off('sessions/session.ts', 'stored && user !== stored.owner?.user'),
      without(SAVE, 'await keeper.destroy(handle);'),
      [SAVE, 'owners.carryOver(before.reading.key, former)', 'former'],
      without(SAVE, ', ...this.#changes.kept'),
    ],
  },
  {
    promise: "A session is sealed under its own request's tenant",
    tests: ['test/sessions/async-context.test.ts'],
    faults: [
      [LOANS, 'this.context.runInAsyncScope(() => this.turns.take(action))', 'this.turns.take(action)'],
      [EXPRESS, 'return loan.write(', 'return loan.turns.take('],
      [EXPRESS, 'loan.context.runInAsyncScope(regenerate)', 'regenerate()'],
      without(EXPRESS, 'if (former) loan.context = former.context;'),
      off(EXPRESS, 'id && !this.#loans.find(id, session)'),
    ],
  },
  {
    promise: "A function as an option keeps no request's tenant",
    tests: ['test/sessions/erasure.test.ts'],
    faults: [
      [COOKIE, '? option() :', '? (this.kept ??= option()) :'],
      ['sessions/on-first-use.ts', '    start();\n', '    prepare();\n    start();\n'],
    ],
  },
  {
    promise: 'A jar that cannot send a cookie costs nobody a session',
    tests: ['test/sessions/sessions.test.ts'],
    faults: [
      without('sessions/session.ts', 'if (isCookieDue) checkCanSetCookie();'),
      off('sessions/cookie-transport.ts', "'_parsed' in jar && 'size' in jar"),
    ],
  },
  {
    promise: "An erased tenant's entries and sessions are gone, and no outage",
    tests: ['test/sessions/erasure.test.ts'],
    faults: [off(RECORDS, "hasCode(error, 'ERR_KEY_ERASED')"), off(SAVE, "hasCode(error, 'ERR_KEY_ERASED')")],
  },
];
