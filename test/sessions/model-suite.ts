// Seeded runs of several machines on one backend. After each step, the store must show what the model holds.
import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import expressSession from 'express-session';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Keyring, Serializer, generateKey, inspect } from '../../src/index.js';
import { SessionStore } from '../../src/integrations/express-session.js';
import { Sessions } from '../../src/sessions/index.js';
import { SealedStore } from '../../src/store/index.js';
import { MAX_LIFETIME, Model, TTL } from './model.js';
import { captureSessionWarnings } from './warnings.js';

captureSessionWarnings();

const USERS = ['ada', 'bob'];
const OPTIONS = { ttl: TTL, maxLifetime: MAX_LIFETIME, userOf: (data) => data.user };
const STEPS = {
  open: 6,
  create: 3,
  save: 10,
  logIn: 4,
  saveCopy: 1,
  touch: 2,
  logout: 1,
  revoke: 1,
  revokeOthers: 1,
  revokeOne: 1,
  rotate: 1,
  wait: 1,
};

/** 'refused', or nothing: a save that is dropped looks like any other. */
const outcomeOf = (saving) =>
  saving.catch((error) => (error.code === 'ERR_SESSION_ENDED' ? 'refused' : Promise.reject(error)));

/** The calls that a request makes, on each of the two interfaces. */
const DRIVERS = {
  SessionStore(store) {
    const sessions = new SessionStore({ store, ...OPTIONS });
    // The middleware gives the store its maker of new sessions.
    expressSession({ store: sessions, secret: 'unused', resave: false, saveUninitialized: false });
    return {
      sessions,
      async open(id = randomUUID()) {
        const found = await sessions.get(id);
        const sessionID = found ? id : randomUUID();
        const request = { sessionID, headers: {} };
        const data = sessions.createSession(request, found ?? { cookie: {} });
        if (!found) await sessions.set(sessionID, data);
        const save = () => outcomeOf(sessions.set(sessionID, data));
        async function logIn(user) {
          await new Promise((resolve) => sessions.regenerate(request, resolve));
          const saving = sessions.set(request.sessionID, Object.assign(request.session, { user }));
          return { result: await outcomeOf(saving), id: request.sessionID };
        }
        return {
          id: sessionID,
          data,
          save,
          logIn,
          touch: () => sessions.touch(sessionID, data),
          destroy: () => sessions.destroy(sessionID),
        };
      },
    };
  },
  Sessions(store) {
    const sessions = new Sessions({ store, ...OPTIONS });
    return { sessions, open: (id) => sessions.open({ get: () => ({ value: id }), set() {} }) };
  },
};

/** A backend whose next calls can fail, or let another machine go first. */
function interruptible(backend) {
  const wrapper = { ...backend, failure: undefined, beforeWrite: undefined };
  for (const method of ['get', 'set', 'delete', 'swap']) {
    wrapper[method] = async (...parameters) => {
      const { failure, beforeWrite } = wrapper;
      if (beforeWrite?.key === parameters[1] && method !== 'get') {
        wrapper.beforeWrite = undefined;
        await beforeWrite.action();
      }
      if (!failure || failure.after-- > 0) return backend[method](...parameters);
      // An answer may be lost after the write has happened.
      if (failure.isApplied) await backend[method](...parameters);
      throw new Error('down');
    };
  }
  return wrapper;
}

class Run {
  model = new Model();
  requests = [];
  ids = [];
  history = [];
  keyring = [generateKey('k0')];

  constructor(kind, backend, seed, tally) {
    const namespace = randomUUID();
    const numbers = fc.sample(fc.noBias(fc.nat()), { seed, numRuns: 5000 });
    const keys = {
      currentKey: () => this.keyring[0],
      keyById: (id) => new Keyring(this.keyring).keyById(id),
    };
    const serializer = new Serializer({ keys, now: () => this.model.now });
    const onError = (error) => this.reported.add(error.code);
    const storeOn = (each) => new SealedStore({ serializer, backend: each, namespace, onError });
    Object.assign(this, {
      kind,
      tally,
      reported: new Set(),
      store: storeOn(backend),
      below: (limit) => numbers.pop() % limit,
    });
    this.observer = new SessionStore({ store: this.store, ...OPTIONS });
    this.machines = [0, 1, 2].map(() => {
      const line = interruptible(backend);
      return { line, ...DRIVERS[kind](storeOn(line)) };
    });
  }

  pick = (items) => items[this.below(items.length)];
  count = (event) => (this.tally[event] = (this.tally[event] ?? 0) + 1);
  recentId = () => this.pick(this.ids.slice(-3));

  /** `call` does what `effect` does to the model. If the store fails, it does all of that or nothing. */
  async attempt(machine, call, effect) {
    if (this.below(8) === 0) machine.line.failure = { after: this.below(4), isApplied: this.below(2) === 0 };
    const outcome = await call().then(
      (result) => ({ result }),
      (error) => ({ error }),
    );
    machine.line.failure = machine.line.beforeWrite = undefined;
    if (!outcome.error) return { ...outcome, expected: effect(this.model) };
    expect(outcome.error.code).toBe('ERR_STORAGE');
    const changed = this.model.copy();
    effect(changed);
    this.candidates = [this.model, changed];
    this.count('failure');
    return undefined;
  }

  async open(id = this.recentId()) {
    const machine = this.pick(this.machines);
    const state = this.model.begin(id);
    const session = await machine.open(id);
    const { cookie: _cookie, ...data } = session.data;
    expect(data).toEqual(this.model.live(id)?.data ?? {});
    expect(session.id === id).toBe(!state.isNew);
    Object.assign(state, { id: session.id, ids: [session.id] });
    if (this.kind === 'Sessions') this.model.touch(id);
    else if (state.isNew) state.isNew = this.model.save(state, {}) !== 'saved';
    if (session.id !== id) this.ids.push(session.id);
    this.requests = [...this.requests.slice(-4), { machine, session, state }];
  }

  create() {
    return this.open('unknown');
  }

  takeRequest() {
    return this.requests.splice(this.below(this.requests.length), 1)[0];
  }

  async save() {
    const request = this.takeRequest();
    const { machine, session, state } = request;
    const known = { ...session.data };
    const changes = { [this.pick(['a', 'b', 'c'])]: { step: ++this.model.step } };
    if ('d' in session.data && this.below(2) === 0) changes.d = undefined;
    else if (this.below(3) === 0) changes.d = this.model.step;
    if (this.below(state.user ? 6 : 2) === 0) changes.user = this.pick([...USERS, undefined]);
    if (changes.user === state.user) delete changes.user;
    for (const [name, value] of Object.entries(changes)) {
      if (value === undefined) delete session.data[name];
      else session.data[name] = value;
    }

    const isMoving = this.kind === 'Sessions' && session.data.user !== state.user && !state.isNew;
    if (isMoving) return this.finishMove(request, await session.save(), known, changes);
    const isLogin = changes.user !== undefined && changes.user !== state.user;
    const startedAt = this.model.step;
    if (this.below(3) === 0) this.interrupt(machine, state.id);
    const outcome = await this.attempt(
      machine,
      () => session.save(),
      (model) => model.save(state, changes),
    );
    const revocation = this.model.revocations.get(changes.user);
    if (isLogin && revocation?.step > startedAt && !state.ids.includes(revocation.except)) {
      // The two calls overlapped, so the login may also have come first, and then been revoked.
      const loginFirst = this.model.copy();
      loginFirst.save({ ...state, begunAt: Infinity }, changes);
      loginFirst.destroy(state.id);
      this.candidates = [...(this.candidates ?? [this.model]), loginFirst];
    } else if (outcome) {
      this.finishSave(request, outcome.result, outcome.expected);
    }
  }

  /** A login under a new id, which may be a second submission of the form. */
  async logIn() {
    const request = this.takeRequest();
    const { session, state } = request;
    if (state.isNew) return;
    const isTwice = this.model.live(state.id) && this.below(2) === 0;
    if (isTwice) await this.open(state.id);
    const user = (this.below(2) === 0 && state.user) || this.pick(USERS);
    this.count(`login when ${this.model.standing(state.id, state.user).state}`);
    if (this.kind === 'Sessions') {
      const known = { ...session.data };
      session.data.user = user;
      return this.finishMove(request, await session.regenerate(), known, { user });
    }
    const { result = 'saved', id } = await session.logIn(user);
    expect(result).toBe(this.model.logIn(state, user, id));
    if (result === 'saved') this.ids.push(id);
  }

  /** A late save of an object that the store has never seen. */
  async saveCopy() {
    const { machine, session, state } = this.takeRequest();
    if (this.kind === 'Sessions' || this.model.live(state.id) || !this.model.marker(state.id)) return;
    await outcomeOf(
      machine.sessions.set(state.id, { ...structuredClone({ ...session.data }), cookie: {}, late: 1 }),
    );
  }

  finishMove(request, result, known, changes) {
    const { session, state } = request;
    const outcome = this.model.move(state, known, changes, session.id);
    if (outcome === 'saved') state.ids.push(session.id);
    this.finishSave(request, result, outcome);
  }

  finishSave(request, result, outcome) {
    // If a revocation could not delete a session, its next load is the first to find out.
    const mayNotKnow = outcome !== 'saved' && this.reported.has('ERR_STORAGE');
    const told = { Sessions: outcome === 'saved', SessionStore: outcome === 'refused' ? outcome : undefined };
    if (!mayNotKnow) expect(result).toBe(told[this.kind]);
    this.count(outcome);
    const { session, state } = request;
    if (outcome !== 'saved') return;
    if (session.id !== state.id) this.ids.push(session.id);
    const { createdAt } = this.model.live(session.id) ?? {};
    Object.assign(state, { id: session.id, isNew: false, user: session.data.user, createdAt });
    this.requests.push(request);
  }

  /** Another step happens after the machine has made its checks, and before its write arrives. */
  interrupt({ line }, id) {
    const action = async () => {
      const { failure } = line;
      line.failure = undefined;
      this.count('interruption');
      await this.run(
        this.pick(['save', 'save', 'logout', 'revoke', 'revokeOthers', 'revokeOne', 'moveRecords']),
      );
      line.failure = failure;
    };
    line.beforeWrite = { key: this.observer.handleOf(id), action };
  }

  async touch() {
    const { machine, session, state } = this.takeRequest();
    if (!session.touch) return;
    const effect = (model) => model.live(state.id)?.data.user === state.user && model.touch(state.id);
    await this.attempt(machine, () => session.touch(), effect);
  }

  async logout() {
    const { machine, session, state } = this.takeRequest();
    await this.attempt(
      machine,
      () => session.destroy(),
      (model) => model.destroy(state.id),
    );
  }

  async revoke(except) {
    const [machine, user] = [this.pick(this.machines), this.pick(USERS)];
    const before = await this.revocationRecord(user);
    const outcome = await this.attempt(
      machine,
      () => machine.sessions.revoke(user, { except }),
      (model) => model.revoke(user, except),
    );
    // With no session to end, only the record shows whether a failed call got through.
    if (!outcome)
      this.candidates = [
        this.candidates[isDeepStrictEqual(before, await this.revocationRecord(user)) ? 0 : 1],
      ];
  }

  async revocationRecord(user) {
    return (await this.store.records.read(this.store.records.keyOf(user, 'revocation'))).value;
  }

  revokeOthers() {
    return this.revoke(this.recentId());
  }

  async revokeOne() {
    const [machine, user, id] = [this.pick(this.machines), this.pick(USERS), this.recentId()];
    const call = () => machine.sessions.revoke(user, { handle: this.observer.handleOf(id) });
    await this.attempt(machine, call, (model) => model.revokeOne(user, id));
  }

  async moveRecords() {
    this.keyring.unshift(generateKey(`k${++this.model.step}`));
    await this.store.rotate();
  }

  /** An operator's runbook, to the end: the old keys are destroyed on the word of `keyUsage`. */
  async rotate() {
    await this.moveRecords();
    const [next] = this.keyring;
    expect(Object.keys(await this.store.keyUsage()).filter((id) => id !== next.id)).toEqual([]);
    this.keyring = [next];
  }

  wait() {
    this.model.now += this.pick([10, 25, 45]) * 60_000;
  }

  async run(name) {
    if (this.requests.length === 0) await this.create();
    this.history.push(name);
    await this[name]();
    const shown = await this.shown();
    const candidates = this.candidates ?? [this.model];
    this.candidates = undefined;
    this.model = candidates.find((model) => isDeepStrictEqual(this.expected(model), shown)) ?? candidates[0];
    expect(shown, name).toEqual(this.expected(this.model));
  }

  async shown() {
    const all = (await this.observer.all()).map(({ cookie: _cookie, ...data }) => data);
    const devices = await Promise.all(USERS.map((user) => this.observer.sessionsOf(user)));
    const listed = devices
      .flat()
      .map(({ handle, data, createdAt, expiresAt }) => [handle, data.user, +createdAt, +expiresAt]);
    const expiries = [];
    for (const id of this.ids.slice(-8)) {
      const { record, value } = await this.store.records.read(this.observer.handleOf(id));
      if (value && value.user === undefined) expiries.push([id, +inspect(record).expiresAt]);
    }
    return { all: sorted(all.map((data) => sorted(Object.entries(data)))), listed: sorted(listed), expiries };
  }

  expected(model) {
    const live = model.liveSessions();
    const listed = live
      .filter(([, { data }]) => data.user !== undefined)
      .map(([id, { data, createdAt, expiresAt }]) => [
        this.observer.handleOf(id),
        data.user,
        createdAt,
        expiresAt,
      ]);
    const guests = this.ids
      .slice(-8)
      .filter((id) => model.live(id) && model.live(id).data.user === undefined);
    const expiries = guests.map((id) => [id, model.live(id).expiresAt]);
    return {
      all: sorted(live.map(([, { data }]) => sorted(Object.entries(data)))),
      listed: sorted(listed),
      expiries,
    };
  }
}

const sorted = (items) => items.map((item) => JSON.stringify(item)).sort();

export function modelSuite(openBackend, { seeds, steps = 150 }) {
  const names = Object.entries(STEPS).flatMap(([name, weight]) => Array(weight).fill(name));
  test.each(Object.keys(DRIVERS))('%s does what the model does', async (kind) => {
    const tally = {};
    for (let seed = 1; seed <= seeds; seed++) {
      const run = new Run(kind, await openBackend(), seed, tally);
      for (let step = 0; step < steps; step++) {
        await run.run(run.pick(names)).catch((error) => {
          error.message = `Seed ${seed}, after ${run.history.slice(-8).join(', ')}: ${error.message}`;
          throw error;
        });
      }
      expect([...run.reported].filter((code) => code !== 'ERR_STORAGE')).toEqual([]);
      await run.store.clear();
    }
    expect(Object.keys(tally).sort()).toEqual([
      'dropped',
      'failure',
      'interruption',
      'login when ended',
      'login when live',
      'login when replaced',
      'refused',
      'saved',
    ]);
  });
}
