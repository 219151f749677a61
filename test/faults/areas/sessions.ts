import { off, without } from '../fault.js';

const REQUEST = 'sessions/request-session.ts';
const REPOSITORY = 'sessions/repository.ts';
const SESSIONS = 'sessions/sessions.ts';
const STATES = 'sessions/states.ts';
const USERS = 'sessions/users.ts';
const BASELINE = 'sessions/baseline.ts';
const COOKIE = 'integrations/cookie.ts';
const EXPRESS = 'integrations/express-session.ts';
const TRACKING = 'integrations/express-session/tracking.ts';
const RECORDS = 'store/sealed-records.ts';

export const FAULTS = [
  {
    promise: "A save writes what changed and no more, and shows no getter's error",
    tests: ['test/sessions/states.test.ts'],
    faults: [
      [BASELINE, 'snapshot(withoutSymbolKeys(value))', 'snapshot(value)'],
      [BASELINE, 'return serializer.snapshot(value)', 'return JSON.stringify(value)'],
      [
        'sessions/request-session.ts',
        'hides it.\n          throw error;',
        'hides it.\n          withoutSymbolKeys(data);',
      ],
    ],
  },
  {
    promise: 'Store entries stay in their place, and a write names what it replaces',
    tests: ['test/sessions/sealed-store.test.ts', 'test/store/embedded.test.ts'],
    faults: [
      ['store/location.ts', '\\0${namespace}\\0${key}`', '\\0${namespace}`'],
      ['store/location.ts', '\\0${namespace}\\0${key}`', '\\0${key}`'],
      [RECORDS, "hasCode(error, 'ERR_EXPIRED')", 'true'],
      ['store/sealed-store.ts', 'isAsTested(seen) ?', 'true ?'],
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
    promise: 'An outage logs nobody out, and a touch that is skipped loses no change',
    tests: ['test/integrations/express-session.test.ts'],
    faults: [
      without(REPOSITORY, 'if (!isBadRecord(error)) throw error;'),
      without(EXPRESS, ' && state.changesIn(session).length === 0'),
      without(EXPRESS, 'state.isRecent(state.stored!, terms) && '),
      without(EXPRESS, 'mutex.isIdle && '),
      off(BASELINE, '!after.has(name)'),
    ],
  },
  {
    promise: 'A logout stays, and overlapping requests keep their changes',
    tests: ['test/sessions/races.test.ts'],
    faults: [
      without(REQUEST, 'data = copyKeys(dataOf(current.value), data, changed);'),
      [REPOSITORY, 'valid && valid.owner?.user === user', 'valid'],
      [EXPRESS, "!('toJSON' in data)", 'false'],
      without(EXPRESS, 'its.state.catchUp(held, stored!);'),
    ],
  },
  {
    promise: "A framework's late login undoes no logout, revocation or change, and is never dropped silently",
    tests: ['test/sessions/races.test.ts'],
    faults: [
      off(REQUEST, "state !== 'live' && !isOwnDoing"),
      without(REQUEST, 'if (latest) this.catchUp(data, latest);'),
      [REQUEST, "by ? 'replaced' : 'ended'", "'replaced'"],
      off(REPOSITORY, '(await this.users!.wasRevokedDuring(owner, caller))'),
      [REPOSITORY, 'if (!by)', 'if (true)'],
      off(REPOSITORY, 'marker?.user !== user'),
      [STATES, "if (!isLogin) return 'drop';", "return 'drop';"],
      [USERS, 'history.revoked?.get(user) === generation', 'true'],
      without(EXPRESS, 'tracked.state.history = history;'),
      [EXPRESS, '? keys : []', '? keys : keys'],
      off(USERS, 'id === false'),
    ],
  },
  {
    promise: 'A session that has ended comes back from no object',
    tests: ['test/sessions/states.test.ts'],
    faults: [
      off(REQUEST, '!this.hasFreshId'),
      without(REPOSITORY, "await this.mark(handle, { [MARK]: 'ended', user });"),
      off(REPOSITORY, "value?.[MARK] === 'ended'"),
      without(REPOSITORY, 'users.warnIfNoUserSeen();'),
    ],
  },
  {
    promise: 'A revocation misses no session, and no use extends maxLifetime',
    tests: ['test/sessions/revocation.test.ts'],
    faults: [
      off(REPOSITORY, '(await this.users!.generationIfValid(key, owner)) === undefined'),
      off(REPOSITORY, 'this.lifeLeft(value) <= 0'),
      off(USERS, 'isDuring(at, history) && !isOwn && !isSpared'),
      [USERS, 'since: oldestValid(last, spare)', 'since: 0'],
      [USERS, 'generation <= present', 'true'],
      [USERS, "this.#revocations.keyOf(user, 'revocation')", 'user'],
      [REPOSITORY, 'users.userOf(value) === user', 'true'],
      [REPOSITORY, 'this.records.delete(handle).then(() => false)', 'false'],
      off(REPOSITORY, "'handle' in options"),
      off(REQUEST, 'seen.value && !existing'),
      [REQUEST, 'existing ?? this.continues', 'existing'],
    ],
  },
  {
    promise: 'A login gets a new id, and a new id brings back no session',
    tests: ['test/sessions/sessions.test.ts'],
    faults: [
      [SESSIONS, 'stored && this.#user() === stored.owner?.user', 'stored'],
      [SESSIONS, 'repository.destroy(next.handle).then(() => false)', 'false'],
      [SESSIONS, 'isLogin: user !== undefined', 'isLogin: true'],
      off(SESSIONS, 'next.changesIn(this.data).length > 0'),
      ['sessions/cookie-transport.ts', '(cookie.name ?? name) === name', 'true'],
    ],
  },
  {
    promise: "A session is sealed under its own request's tenant",
    tests: ['test/sessions/async-context.test.ts'],
    faults: [
      [
        TRACKING,
        'this.context.runInAsyncScope(this.mutex.run<T>, this.mutex, action)',
        'this.mutex.run(action)',
      ],
      [
        EXPRESS,
        'tracked.context.runInAsyncScope(() => reply(this.#giveUpId(tracked, session), finish))',
        'reply(this.#giveUpId(tracked, session), finish)',
      ],
      without(EXPRESS, 'if (former) tracked.context = former.context;'),
      off(EXPRESS, 'id && !this.#find(id, session)'),
    ],
  },
  {
    promise: "A function as an option keeps no request's tenant",
    tests: ['test/sessions/erasure.test.ts'],
    faults: [
      [COOKIE, '? option() :', '? (this.kept ??= option()) :'],
      [SESSIONS, '    start();\n', '    prepare();\n    start();\n'],
    ],
  },
  {
    promise: 'A jar that cannot send a cookie costs nobody a session',
    tests: ['test/sessions/sessions.test.ts'],
    faults: [
      without(SESSIONS, '    checkCanSetCookie();'),
      off('sessions/cookie-transport.ts', "'_parsed' in jar && 'size' in jar"),
    ],
  },
  {
    promise: "An erased tenant's entries and sessions are gone, and no outage",
    tests: ['test/sessions/erasure.test.ts'],
    faults: [
      off(RECORDS, "hasCode(error, 'ERR_KEY_ERASED')"),
      off(REQUEST, "hasCode(error, 'ERR_KEY_ERASED')"),
    ],
  },
];
