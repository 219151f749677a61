// Three clients share one token through failing links. Each round starts a few calls at once, lets them all end,
// and compares what happened with a model: the newest token, and until when it is fresh and valid.
import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SealedStore, TokenCache } from '../../src/store/index.js';
import { key, nextKey, rotatedKeys, serializerFor, sleep } from '../support/setup.js';
import { unreliable } from './token-parts.js';

const [TTL, AHEAD, LEASE] = [600_000, 60_000, 20];
const client = fc.nat(2);
const ODD_LOADS = ['fails', 'has no ttl', 'has a function', 'meets an outage', 'meets a delete'];
const round = fc.record({
  before: fc.constantFrom('nothing', 'due', 'expired', 'expired', 'rejected', 'deleted', 'rotated'),
  by: client,
  callers: fc.array(client, { minLength: 1, maxLength: 5 }),
  firstLoad: fc.oneof(fc.constant('works'), fc.constantFrom(...ODD_LOADS)),
  mishaps: fc.oneof(
    fc.constant([]),
    fc.array(fc.constantFrom(undefined, undefined, undefined, 'refused', 'unanswered'), { minLength: 12 }),
  ),
});

class World {
  now = Date.now();
  writingKey = key;
  issued = 0;
  /** The model. `token` is { number, expiresAt, isInStore }. */
  token;
  loads = { started: 0, running: 0, wrong: [] };

  constructor(backend) {
    const keys = { currentKey: () => this.writingKey, keyById: (id) => rotatedKeys.keyById(id) };
    const settings = {
      serializer: serializerFor([], { keys, now: () => this.now }),
      namespace: randomUUID(),
    };
    this.store = new SealedStore({ ...settings, backend });
    this.links = [0, 1, 2].map(() => unreliable(backend));
    this.caches = this.links.map((link) => {
      const store = new SealedStore({ ...settings, backend: link.backend, onError() {} });
      return new TokenCache({ store, lease: LEASE, refreshAhead: AHEAD });
    });
  }

  async prepare({ before, by }) {
    if (before === 'due') this.now += TTL - AHEAD / 2;
    if (before === 'expired') this.now += TTL;
    if (before === 'rejected' && this.token) {
      for (const cache of this.caches)
        await cache.expire('api', ({ number }) => number === this.token.number);
      this.token.expiresAt = 0;
    }
    if (before === 'deleted') {
      await this.caches[by].delete('api');
      this.token = undefined;
    }
    if (before === 'rotated') this.writingKey = this.writingKey === key ? nextKey : key;
  }

  async load(previous, kind) {
    const { loads } = this;
    if (loads.running > 0) loads.wrong.push('two loads at once');
    if (previous?.number !== this.token?.number)
      loads.wrong.push(`previous is ${previous?.number}, not ${this.token?.number}`);
    loads.started++;
    loads.running++;
    await sleep(1);
    loads.running--;
    if (kind === 'fails') throw new Error('provider down');
    const value = { number: ++this.issued };
    const expiresAt = kind === 'has no ttl' ? 0 : this.now + TTL;
    this.token = { ...value, expiresAt, isInStore: kind !== 'has a function' };
    if (kind === 'has no ttl') return { value };
    if (kind === 'has a function') value.claims = () => {};
    if (kind === 'meets an outage') for (const link of this.links) link.isDown = true;
    if (kind === 'meets a delete') {
      this.token = undefined;
      await this.store.delete('api');
    }
    return { value, ttl: TTL };
  }

  /** Ends the failures, and lets the leases that they left behind lapse, until all calls have ended. */
  async heal(calls) {
    let hasEnded = false;
    calls.then(() => (hasEnded = true));
    for (let turn = 1; ; turn++) {
      await sleep(5);
      for (const link of this.links) link.isDown = false;
      const [wasOver, issued] = [hasEnded, this.issued];
      const flushes = await Promise.allSettled(this.caches.map((cache) => cache.flush()));
      await sleep(0);
      const isBusy =
        this.loads.running > 0 || this.issued > issued || this.links.some((link) => link.writing);
      if (isBusy || flushes.some(({ status }) => status === 'rejected')) continue;
      if (wasOver || turn % 10 === 0) vi.setSystemTime(Date.now() + LEASE);
      if (wasOver) return;
    }
  }

  async play(plan) {
    await this.prepare(plan);
    const [known, issuedBefore, loadsBefore] = [this.token, this.issued, this.loads.started];
    const mishaps = [...plan.mishaps];
    for (const link of this.links) link.mishap = () => mishaps.shift();
    const load = (previous) =>
      this.load(previous, this.loads.started === loadsBefore ? plan.firstLoad : 'works');
    const calls = Promise.allSettled(plan.callers.map((caller) => this.caches[caller].get('api', load)));
    const rotation = plan.before === 'rotated' && this.store.rotate();
    await this.heal(Promise.all([calls, rotation]));
    mishaps.length = 0;

    expect(this.loads.wrong).toEqual([]);
    const isCalm = plan.firstLoad === 'works' && plan.mishaps.every((mishap) => !mishap);
    for (const { value, reason } of await calls) {
      if (reason && isCalm) throw reason;
      if (reason) expect(reason.code ?? reason.message).toMatch(/STORAGE|USAGE|UNSERIALIZABLE|provider down/);
      else if (value.number <= issuedBefore)
        expect([value.number, known.expiresAt > this.now]).toEqual([known.number, true]);
    }
    if (isCalm && known?.isInStore !== false) {
      const wasFresh = known !== undefined && this.now < known.expiresAt - AHEAD;
      expect(this.loads.started - loadsBefore).toBe(wasFresh ? 0 : 1);
    }
    expect((await this.store.get('api'))?.token?.value.number).toBe(this.token?.number);
  }
}

export function tokenModel(openBackend, numRuns) {
  test('no load gets a spent token, and no caller an invalid one, whatever fails', async () => {
    // Leases go by Date, so they lapse when the test says, and not when the machine is slow.
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => vi.useRealTimers());
    const backend = await openBackend();
    const property = fc.asyncProperty(fc.array(round, { minLength: 10, maxLength: 10 }), async (rounds) => {
      const world = new World(backend);
      for (const plan of rounds) await world.play(plan);
    });
    await fc.assert(property, { seed: 11, numRuns, endOnFailure: true });
  }, 180_000);
}
