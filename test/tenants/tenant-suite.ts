// What must hold for tenants on every backend.
import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { Keyring } from '../../src/index.js';
import { collect, entryOf, key, nextKey, rejects, rotatedKeys, sleep, start } from '../support/setup.js';
import { CACHE_FOR, fleetOn, keyIdOf, outcomeOf, times } from './tenant-parts.js';

export function tenantSuite(open, runs) {
  test("a tenant's store is written, rotated and erased", async () => {
    const { join, clock } = fleetOn(open());
    const onError = vi.fn();
    const [here, there] = [join(), join()];
    const [mine, theirs] = [here, there].map(({ storeOf }) => storeOf('acme', 'data', { onError }));
    await times(20, (index) => mine.set(`id${index}`, index));
    const [old] = Object.keys(await mine.keyUsage());

    const id = await there.tenants.rotate('acme');
    clock.time += CACHE_FOR;
    expect(await mine.rotate()).toEqual({ scanned: 20, rotated: 20, failed: 0 });
    expect(await mine.keyUsage()).toEqual({ [id]: 20 });
    await here.tenants.retire('acme', old);
    expect(await theirs.get('id7')).toBe(7);

    await here.tenants.erase('acme');
    clock.time += CACHE_FOR;
    for (const store of [mine, theirs]) {
      expect(await store.get('id7')).toBeUndefined();
      expect(await store.touch('id7', { ttl: 1000 })).toBe(false);
      expect(await collect(store.values())).toEqual([]);
      expect(await store.rotate()).toMatchObject({ rotated: 0, failed: 0 });
      await rejects(store.set('id7', 1), 'ERR_KEY_ERASED');
      await rejects(
        store.update('id7', () => 1),
        'ERR_KEY_ERASED',
      );
    }
    await mine.clear();
    expect(await mine.keyUsage()).toEqual({});
    expect(onError).not.toHaveBeenCalled();
  });

  test("rotating the root key touches no tenant's data, and keeps each erasure", async () => {
    const { join, backend, namespace } = fleetOn(open());
    const before = join();
    await times(10, (index) => before.storeOf(`t${index}`).set('a', index));
    await before.tenants.erase('t0');
    const data = () => collect(backend.scan(`${namespace}/t1/data`)).then((pages) => pages.flat());
    const stored = await data();

    const during = join({ keys: rotatedKeys });
    await Promise.all([during.keyStore.rotate(), during.tenants.erase('t2'), during.tenants.rotate('t3')]);
    const after = join({ keys: new Keyring([nextKey]) });
    expect(await after.keyStore.keyUsage()).toEqual({ k2: 10 });
    const values = await times(5, (index) => after.storeOf(`t${index}`).get('a'));
    expect(values).toEqual([undefined, 1, undefined, 3, 4]);
    expect(await data()).toEqual(stored);
  });

  test('in any order of calls and answers, a record opens until its tenant is erased, and never after', async () => {
    const step = fc.record({
      call: fc.constantFrom(
        'write',
        'write',
        'write',
        'read',
        'read',
        'read',
        'rotate',
        'load',
        'wait',
        'erase',
      ),
      tenant: fc.constantFrom('a', 'b'),
    });
    const scripts = fc.array(fc.array(step, { minLength: 6, maxLength: 12 }), { minLength: 6, maxLength: 6 });
    const delays = fc.infiniteStream(fc.nat(2));
    await fc.assert(
      fc.asyncProperty(scripts, delays, (...input) => interleave(fleetOn(open()), ...input)),
      { seed: 15, numRuns: runs, endOnFailure: true },
    );
  });
}

/** Runs the scripts at once, two on each of three processes, and checks each outcome. */
async function interleave({ join, clock }, scripts, delays) {
  const members = [join(), join(), join({ cacheSize: 1 })];
  for (const { link } of members) link.delay = () => sleep(delays.next().value);
  const known = () => ({ records: [], keyIds: [], isErasing: false, erasedAt: Infinity, erasers: new Set() });
  const model = { a: known(), b: known() };

  async function take(member, { call, tenant }) {
    const state = model[tenant];
    const mustFail = state.erasers.has(member) || clock.time >= state.erasedAt + CACHE_FOR;
    const calls = {
      write: async () => state.records.push(await member.of(tenant).serialize(tenant)),
      read: async () => expect(await member.of(tenant).deserialize(state.records.at(-1))).toBe(tenant),
      rotate: async () => state.keyIds.push(await member.tenants.rotate(tenant)),
      load: () => member.tenants.load(tenant),
    };
    if (call === 'wait') {
      clock.time += CACHE_FOR / 2;
    } else if (call === 'erase') {
      if (tenant === 'b') return;
      state.isErasing = true;
      await member.tenants.erase(tenant);
      state.erasedAt = Math.min(state.erasedAt, clock.time);
      state.erasers.add(member);
    } else if (call !== 'read' || state.records.length > 0) {
      const error = await calls[call]().then(
        () => undefined,
        (reason) => reason,
      );
      if (error && !state.isErasing) throw error;
      if (error || mustFail) expect(error?.code).toBe('ERR_KEY_ERASED');
    }
  }
  await Promise.all(
    scripts.map(async (script, index) => {
      for (const each of script) await take(members[index % 3], each);
    }),
  );

  const { of, tenants } = join();
  for (const [tenant, { records, keyIds, isErasing }] of Object.entries(model)) {
    for (const record of records)
      expect(await outcomeOf(of(tenant).deserialize(record))).toBe(isErasing ? 'ERR_KEY_ERASED' : tenant);
    const stored = (await tenants.status(tenant)).keys.map(({ id }) => id);
    expect(stored).toEqual(isErasing ? [] : expect.arrayContaining(keyIds));
    expect(new Set(keyIds).size).toBe(keyIds.length);
  }
}

/** The races between real processes. `urlOf` gives the store's URL. */
/** `open` gives a backend, and `run` for SQL on its connection. */
export function tenantTransactions(open) {
  test("no key is made, rotated or erased inside the application's transaction", async () => {
    const { backend, run } = await open();
    const { join } = fleetOn(backend);
    const { of, tenants } = join();
    await tenants.load('known', { create: true });
    await run('BEGIN');
    await expect(of('new').serialize(1)).rejects.toMatchObject({ cause: { code: 'ERR_USAGE' } });
    for (const call of ['rotate', 'erase'])
      await expect(tenants[call]('known')).rejects.toMatchObject({ code: 'ERR_USAGE' });
    const within = await of('known').serialize(1);
    await run('ROLLBACK');
    const after = await of('new').serialize(2);
    expect([await join().of('known').deserialize(within), await join().of('new').deserialize(after)]).toEqual(
      [1, 2],
    );
  });
}

export function tenantRaces(urlOf) {
  async function fleet(size, cacheFor) {
    const parameters = [urlOf(), randomUUID(), String(cacheFor)];
    const env = { SEALPACK_KEYS: entryOf(key) };
    const clients = Array.from({ length: size }, () =>
      start('test/tenants/tenant-client.mjs', parameters, env),
    );
    for (const client of clients) expect(await client.line()).toBe('ready');
    return clients.map((client) => async (calls) => {
      client.say(JSON.stringify(calls));
      return JSON.parse(await client.line());
    });
  }
  const names = Array.from({ length: 40 }, (_, index) => `t${index}`);
  const forEach = (call) => names.map((name) => [call, name]);
  const reads = (records) => names.map((name, index) => ['read', name, records[index]]);
  const values = names.map((name) => `of ${name}`);
  const erased = names.map(() => 'ERR_KEY_ERASED');

  test('four processes that race for first keys end with the same, and lose none when they race to rotate', async () => {
    const four = await fleet(4, 600_000);
    const written = await Promise.all(four.map((ask) => ask(forEach('write'))));
    for (const [index, ask] of four.entries()) {
      expect(written[index].map(keyIdOf)).toEqual(written[0].map(keyIdOf));
      expect(await ask(reads(written[(index + 1) % 4]))).toEqual(values);
    }

    const added = await Promise.all(four.map((ask) => ask(forEach('rotate'))));
    for (const [index, { keys }] of (await four[0](forEach('status'))).entries()) {
      const expected = [keyIdOf(written[0][index]), ...added.map((ids) => ids[index])];
      expect(keys.map(({ id }) => id).toSorted()).toEqual(expected.toSorted());
    }
    const newest = await four[0](forEach('write'));
    for (const ask of four) expect(await ask(reads(newest))).toEqual(values);
  });

  test('an erasure outlasts the first writes and rotations of three other processes', async () => {
    const [eraser, ...others] = await fleet(4, 300);
    const early = await others[0](forEach('write').slice(0, 20));
    const busy = others.map((ask) => ask([...forEach('write'), ...forEach('rotate')]));
    await eraser(forEach('erase'));
    expect(await eraser(forEach('write'))).toEqual(erased);
    await sleep(310);
    for (const answer of (await Promise.all(busy)).flat())
      expect(answer).toMatch(/^(nKJzc|t\w{12}\.|ERR_KEY_ERASED$)/);

    for (const ask of others) {
      expect(await ask(reads([...early, ...early]))).toEqual(erased);
      expect(await ask(forEach('write'))).toEqual(erased);
      expect(await ask(forEach('rotate'))).toEqual(erased);
    }
  });
}
