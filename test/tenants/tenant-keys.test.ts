import { inspect } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Keyring, generateKey } from '../../src/index.js';
import { TenantKeys } from '../../src/store/index.js';
import {
  codeOf,
  collect,
  errorOf,
  holds,
  printed,
  rejects,
  rotatedKeys,
  serializerFor,
  sleep,
} from '../support/setup.js';
import { CACHE_FOR, fleetOn, keyIdOf, outcomeOf, times, watchWarnings } from './tenant-parts.js';

/** Two processes, and a record of the tenant `acme` that the first has written. */
async function pair(options) {
  const fleet = fleetOn();
  const [here, there] = [fleet.join(options), fleet.join(options)];
  return { ...fleet, here, there, record: await here.of('acme').serialize('value') };
}

const sealedUnder = (id) => serializerFor([], { keys: new Keyring([generateKey(id)]) }).serializeSync(1);
const withNumber = (id, number) => id.replace(/\d+$/, number);

describe('the first key', () => {
  test("opens nothing of another tenant's, and the root key opens nothing of either", async () => {
    const { here, record } = await pair();
    await here.of('globex').serialize(1);
    await rejects(here.of('globex').deserialize(record), 'ERR_KEY_NOT_FOUND');
    await rejects(here.serializer.deserialize(record), 'ERR_KEY_NOT_FOUND');
    await rejects(here.of('acme').deserialize(await here.serializer.serialize(1)), 'ERR_KEY_NOT_FOUND');

    const { secret } = await here.tenants.keysOf('globex').currentKey();
    const renamed = here.serializer.withKeys(new Keyring([{ id: keyIdOf(record), secret }]));
    await rejects(renamed.deserialize(record), 'ERR_KEY_MISMATCH');
  });

  test('is random: the same name and root key give another in another store', async () => {
    const [one, other] = await times(2, () => fleetOn().join().tenants.keysOf('acme').currentKey());
    expect([...one.secret]).not.toEqual([...other.secret]);
    expect(one.id).not.toBe(other.id);
  });

  test("reaches the backend sealed, without the tenant's name, and prints nothing secret", async () => {
    const { here, backend, namespace, record } = await pair();
    const provider = here.tenants.keysOf('acme');
    const { secret } = await provider.currentKey();
    const [entry] = (await collect(backend.scan(namespace))).flat();
    expect(holds(entry.record, Buffer.from(secret))).toBe(false);
    for (const bytes of [entry.key, entry.record, record]) expect(holds(bytes, 'acme')).toBe(false);
    const held = provider.currentKey();
    const parts = [here.tenants, provider, held, { ...held }, await here.tenants.status('acme')];
    const shown = printed(parts) + inspect(held, { customInspect: false, showHidden: true });
    expect(JSON.parse(JSON.stringify(held)).secret).toBe('[hidden]');
    expect(shown.replace(/\s+/g, ' ')).not.toContain([...secret].slice(0, 4).join(', '));
  });

  test("does not serve another tenant whose entry is replaced by this one's", async () => {
    const { here, there, backend, namespace, record } = await pair();
    const entry = await backend.get(namespace, here.keyStore.records.keyOf('acme'));
    await backend.set(namespace, here.keyStore.records.keyOf('globex'), entry);
    await expect(there.of('globex').deserialize(record)).rejects.toMatchObject({
      code: 'ERR_KEY_PROVIDER',
      cause: { code: 'ERR_AUTHENTICATION' },
    });
  });

  test('is never made by a read', async () => {
    const { there, record } = await pair();
    const stranger = there.of('stranger');
    await rejects(stranger.deserialize(record), 'ERR_KEY_NOT_FOUND');
    await rejects(stranger.rotate(record), 'ERR_KEY_NOT_FOUND');
    expect(await stranger.needsRotation(record)).toBe(true);
    expect(await there.storeOf('stranger').get('a')).toBeUndefined();
    expect(await there.tenants.keysOf('stranger').ids).toEqual([]);
    expect(await there.tenants.searchKeysOf('stranger').latestIds()).toEqual([]);
    await there.tenants.load('stranger');
    expect(await there.tenants.status('stranger')).toEqual({ state: 'absent', keys: [], searchKeys: [] });
    expect(there.link.swap).toBe(0);
  });

  test('stays under its root key when it is only read', async () => {
    const { join, record } = await pair();
    const { of, tenants, link } = join({ keys: rotatedKeys });
    await Promise.all([of('acme').deserialize(record), tenants.status('acme')]);
    expect(link.swap).toBe(0);
  });

  test('seals nothing until the store has it', async () => {
    const { link, of } = fleetOn().join();
    const write = link.hold('swap', 'before');
    const sealed = vi.fn();
    const writes = [of('acme').serialize(1).then(sealed)];
    await write.reached;
    writes.push(of('acme').serialize(2).then(sealed));
    expect(codeOf(() => of('acme').serializeSync(3))).toBe('ERR_USAGE');
    await sleep(20);
    write.fail(new Error('down'));
    for (const each of writes) await rejects(each, 'ERR_KEY_PROVIDER');
    expect(sealed).not.toHaveBeenCalled();
  });

  test('is the stored one for a process that loses the race', async () => {
    const { join } = fleetOn();
    const [winner, loser] = [join(), join()];
    const write = loser.link.hold('swap', 'before');
    const late = loser.of('acme').serialize('late');
    await write.reached;
    const first = await winner.of('acme').serialize('first');
    write.release();
    expect(keyIdOf(await late)).toBe(keyIdOf(first));
    expect(
      await join()
        .of('acme')
        .deserialize(await late),
    ).toBe('late');
  });

  test('is read at once by a process that has just found the tenant absent', async () => {
    const { here, there } = await pair();
    await there.tenants.load('new');
    expect(await there.of('new').deserialize(await here.of('new').serialize(1))).toBe(1);
  });
});

describe('rotate and retire', () => {
  test('others read the new key at once, and write with it within cacheFor', async () => {
    const { here, there, join, clock, record } = await pair();
    const idle = join();
    for (const { tenants } of [there, idle]) await tenants.load('acme');
    const id = await here.tenants.rotate('acme');
    const newer = await here.of('acme').serialize('newer');
    expect(keyIdOf(newer)).toBe(id);
    expect(await there.of('acme').deserialize(newer)).toBe('newer');
    expect(await there.of('acme').deserialize(record)).toBe('value');
    expect(await here.of('acme').needsRotation(record)).toBe(true);
    clock.time += CACHE_FOR;
    expect(keyIdOf(await idle.of('acme').serialize(1))).toBe(id);
  });

  test('a read that began before the rotation does not say that the new key is unknown', async () => {
    const { here, there, record } = await pair();
    const read = there.link.hold('get', 'after');
    const early = there.of('acme').deserialize(record);
    await read.reached;
    await here.tenants.rotate('acme');
    const late = there.of('acme').deserialize(await here.of('acme').serialize('newer'));
    read.release();
    expect(await Promise.all([early, late])).toEqual(['value', 'newer']);
  });

  test('retire destroys an old key, and never one that writes', async () => {
    const { here, there, clock, record } = await pair();
    const old = keyIdOf(record);
    await rejects(here.tenants.retire('acme', old), 'ERR_USAGE');
    const id = await there.tenants.rotate('acme');
    await rejects(here.tenants.retire('acme', id), 'ERR_USAGE');
    await rejects(here.tenants.retire('acme', 'other'), 'ERR_KEY_NOT_FOUND');
    await rejects(here.tenants.retire('stranger', old), 'ERR_KEY_NOT_FOUND');
    const moved = await there.of('acme').rotate(record);

    const warnings = watchWarnings();
    clock.time += CACHE_FOR;
    await here.tenants.retire('acme', old);
    await rejects(here.of('acme').deserialize(record), 'ERR_KEY_NOT_FOUND');
    expect(await here.of('acme').deserialize(moved)).toBe('value');
    expect((await there.tenants.status('acme')).keys).toMatchObject([{ id, writes: true }]);
    expect(warnings()).toEqual([]);
  });

  test('retiring a key that another process may still write with gets a warning', async () => {
    const { here, record } = await pair();
    const warnings = watchWarnings();
    await here.tenants.rotate('acme');
    await here.tenants.retire('acme', keyIdOf(record));
    expect(warnings()).toEqual(['SEALPACK_TENANT_KEY_RETIRED_EARLY']);
  });

  test('a search key writes only when every process searches with it', async () => {
    const { here, there, clock } = await pair();
    const [mine, theirs] = [here, there].map(({ tenants }) => tenants.searchKeysOf('acme'));
    const old = (await theirs.currentKey()).id;
    await here.tenants.rotate('acme');
    expect(await mine.ids).toEqual([old]);

    const id = await here.tenants.rotateSearchKey('acme');
    clock.time += 2 * CACHE_FOR - 1;
    expect(await theirs.latestIds()).toEqual([id, old]);
    expect([(await mine.currentKey()).id, mine.isStaged(id), mine.isStaged(old)]).toEqual([old, true, false]);
    for (const key of [id, old]) await rejects(here.tenants.retire('acme', key), 'ERR_USAGE');
    clock.time += 1;
    expect([(await theirs.currentKey()).id, theirs.isStaged(id)]).toEqual([id, false]);
    await here.tenants.retire('acme', old);
    expect(await mine.ids).toEqual([id]);
  });
});

describe('erase', () => {
  test('holds at once here, and within cacheFor elsewhere', async () => {
    const { here, there, clock, record } = await pair();
    const [mine, theirs] = [here.of('acme'), there.of('acme')];
    const spared = await here.of('globex').serialize('spared');
    await theirs.deserialize(record);
    expect(await here.tenants.erase('acme')).toBe(true);
    expect(codeOf(() => mine.deserializeSync(record))).toBe('ERR_KEY_ERASED');
    expect(codeOf(() => mine.serializeSync(1))).toBe('ERR_KEY_ERASED');

    // Use does not extend the time.
    clock.time += CACHE_FOR - 1;
    expect(await theirs.deserialize(record)).toBe('value');
    clock.time += 1;
    await rejects(theirs.deserialize(record), 'ERR_KEY_ERASED');
    await rejects(theirs.serialize(1), 'ERR_KEY_ERASED');
    expect(await there.of('globex').deserialize(spared)).toBe('spared');
  });

  test('leaves only a marker, which nothing replaces', async () => {
    const { here, join, clock, record } = await pair();
    const erasedAt = clock.time;
    await here.tenants.erase('acme');
    clock.time += 1e12;
    for (const call of [
      ({ tenants }) => tenants.rotate('acme'),
      ({ tenants }) => tenants.rotateSearchKey('acme'),
      ({ tenants }) => tenants.retire('acme', keyIdOf(record)),
      ({ tenants }) => tenants.load('acme', { create: true }),
      ({ tenants }) => tenants.searchKeysOf('acme').currentKey(),
      ({ of }) => of('acme').serialize(1),
    ]) {
      await rejects(call(join()), 'ERR_KEY_ERASED');
    }
    expect(await here.tenants.erase('acme')).toBe(false);
    expect(await here.keyStore.get('acme')).toEqual({ erasedAt });
    expect(await here.tenants.status('acme')).toEqual({
      state: 'erased',
      keys: [],
      searchKeys: [],
      erasedAt: new Date(erasedAt),
    });
  });

  test.each([
    ['a first write', 'new', ({ of }) => of('new').serialize(1)],
    ['a rotation', 'acme', ({ tenants }) => tenants.rotate('acme')],
  ])('wins over %s that is under way', async (_name, tenant, call) => {
    const { here, there } = await pair();
    const write = there.link.hold('swap', 'before');
    const late = call(there);
    await write.reached;
    await here.tenants.erase(tenant);
    write.release();
    await rejects(late, 'ERR_KEY_ERASED');
    expect((await here.tenants.status(tenant)).state).toBe('erased');
  });

  test.each([
    ['read', 'get', ({ of }, record) => of('acme').deserialize(record)],
    ['rotation', 'swap', ({ tenants }) => tenants.rotate('acme')],
  ])('is not undone by the late answer to a %s', async (_name, method, call) => {
    const { there, record } = await pair({ cacheSize: 1 });
    const answer = there.link.hold(method, 'after');
    const late = call(there, record);
    await answer.reached;
    await there.tenants.erase('acme');
    await there.tenants.load('a tenant that takes its place in the cache');
    answer.release();
    await rejects(late, 'ERR_KEY_ERASED');
    await rejects(there.of('acme').deserialize(record), 'ERR_KEY_ERASED');
  });

  test('holds here also when the answer to its write is lost', async () => {
    const { here, record } = await pair();
    const write = here.link.hold('swap', 'after');
    const erasing = here.tenants.erase('acme');
    await write.reached;
    write.fail(new Error('no answer'));
    await rejects(erasing, 'ERR_STORAGE');
    await rejects(here.of('acme').deserialize(record), 'ERR_KEY_ERASED');
  });
});

describe('no key serves past cacheFor', () => {
  test('when the store is down, which is an outage and ends with it', async () => {
    const { here, clock, record } = await pair();
    here.link.isDown = true;
    expect(await here.of('acme').deserialize(record)).toBe('value');
    clock.time += CACHE_FOR;
    await rejects(here.of('acme').deserialize(record), 'ERR_KEY_PROVIDER');
    await rejects(here.of('acme').serialize(1), 'ERR_KEY_PROVIDER');
    await rejects(here.tenants.load('acme'), 'ERR_KEY_PROVIDER');
    here.link.isDown = false;
    expect(await here.of('acme').deserialize(record)).toBe('value');
  });

  test('when the store hangs', async () => {
    const { there, record } = await pair({ timeout: 200 });
    there.link.hold('get', 'before');
    await expect(there.of('acme').deserialize(record)).rejects.toMatchObject({
      code: 'ERR_KEY_PROVIDER',
      cause: { code: 'ERR_STORAGE' },
    });
    expect(await there.of('acme').deserialize(record)).toBe('value');
  });

  test('when its answer is slow', async () => {
    const { here, there, clock, record } = await pair();
    const read = there.link.hold('get', 'after');
    const early = outcomeOf(there.of('acme').deserialize(record));
    await read.reached;
    await here.tenants.erase('acme');
    clock.time += CACHE_FOR;
    const late = outcomeOf(there.of('acme').deserialize(record));
    read.release();
    expect(await Promise.all([early, late])).toEqual(['ERR_KEY_ERASED', 'ERR_KEY_ERASED']);
  });

  test.each([0, 50])('when the clock stands still, and cacheFor is %i', async (cacheFor) => {
    const { here, there, record } = await pair({ cacheFor });
    await there.tenants.erase('acme');
    if (cacheFor) await sleep(cacheFor + 5);
    await rejects(here.of('acme').deserialize(record), 'ERR_KEY_ERASED');
  });
});

describe('a key store that cannot give the keys is no erasure', () => {
  test('when it has lost them', async () => {
    const { here, clock, record } = await pair();
    const store = here.storeOf('acme');
    await store.set('a', 1);
    const warnings = watchWarnings();
    await here.keyStore.clear();
    clock.time += CACHE_FOR;
    await rejects(here.of('acme').deserialize(record), 'ERR_KEY_NOT_FOUND');
    await rejects(store.get('a'), 'ERR_KEY_NOT_FOUND');
    expect(await store.rotate()).toEqual({ scanned: 1, rotated: 0, failed: 1 });
    expect((await here.tenants.status('acme')).state).toBe('absent');
    expect(warnings()).toEqual(['SEALPACK_TENANT_KEYS_LOST']);
  });

  test.each(['this', 'another'])(
    'a busy process warns of a loss, also if %s one makes new keys',
    async (who) => {
      // A warning is given once, so this needs modules of its own.
      vi.resetModules();
      const fleet = (await import('./tenant-parts.js')).fleetOn();
      const [here, warnings] = [fleet.join(), watchWarnings()];
      const serve = (tenant) => here.of(tenant).serialize(1);
      for (const tenant of ['acme', 'globex']) await serve(tenant);
      await here.keyStore.delete('acme');
      fleet.clock.time += CACHE_FOR;
      await serve('globex');
      if (who === 'another') await fleet.join().of('acme').serialize(1);
      expect(warnings()).toEqual([]);
      await serve('acme');
      expect(warnings()).toEqual(['SEALPACK_TENANT_KEYS_LOST']);
    },
  );

  test('when it was restored, and then no new key takes the id of a lost one', async () => {
    const { here, there } = await pair();
    const backup = await here.keyStore.get('acme');
    await here.tenants.rotate('acme');
    const lost = await here.of('acme').serialize(1);
    await here.keyStore.set('acme', backup);
    await there.tenants.rotate('acme');
    await rejects(there.of('acme').deserialize(lost), 'ERR_KEY_NOT_FOUND');
  });

  test('when the root key is wrong, and then no write replaces them', async () => {
    const { join, there, record } = await pair();
    const astray = join({ keys: new Keyring([generateKey()]) });
    await rejects(astray.of('acme').deserialize(record), 'ERR_KEY_PROVIDER');
    await rejects(astray.of('acme').serialize(1), 'ERR_KEY_PROVIDER');
    await rejects(astray.tenants.rotate('acme'), 'ERR_KEY_NOT_FOUND');
    await rejects(astray.tenants.erase('acme'), 'ERR_KEY_NOT_FOUND');
    expect(await there.of('acme').deserialize(record)).toBe('value');
  });

  test.each([[null], ['text'], [{ user: 1 }], [{ erasedAt: 1, user: 1 }]])(
    'when its namespace holds %j, which stays',
    async (value) => {
      const { keyStore, tenants, of } = fleetOn().join();
      await keyStore.set('acme', value);
      await rejects(of('acme').serialize(1), 'ERR_KEY_PROVIDER');
      await rejects(tenants.erase('acme'), 'ERR_USAGE');
      expect(await keyStore.get('acme')).toEqual(value);
    },
  );
});

describe('loads', () => {
  test('3,000 cold reads make one, and so do 3,000 after cacheFor', async () => {
    const { there, clock, record } = await pair();
    for (const loads of [1, 2]) {
      const values = await times(3000, () => there.of('acme').deserialize(record));
      expect([new Set(values), there.link.get]).toEqual([new Set(['value']), loads]);
      clock.time += CACHE_FOR;
    }
  });

  test('3,000 first writes store one key', async () => {
    const { of, link } = fleetOn().join();
    const records = await times(3000, () => of('acme').serialize(1));
    expect([new Set(records.map(keyIdOf)).size, link.get, link.swap]).toEqual([1, 2, 1]);
  });

  test('an id that cannot be a new key of the tenant causes none', async () => {
    const { here, record } = await pair();
    const foreign = keyIdOf(await here.of('globex').serialize(1));
    const searchKey = (await here.tenants.searchKeysOf('acme').currentKey()).id;
    const before = here.link.get;
    for (const id of ['k1', withNumber(foreign, 9), withNumber(keyIdOf(record), 0), searchKey])
      await rejects(here.of('acme').deserialize(sealedUnder(id)), 'ERR_KEY_NOT_FOUND');
    expect(here.link.get).toBe(before);
  });

  test.each(['acme', 'stranger'])('made-up ids for %s cause four a second', async (tenant) => {
    const { here, record } = await pair();
    await here.tenants.load(tenant);
    vi.useFakeTimers();
    onTestFinished(() => vi.useRealTimers());
    const before = here.link.get;
    const answers = [];
    for (let millisecond = 0; millisecond < 2000; millisecond++) {
      answers.push(here.tenants.keysOf(tenant).keyById(withNumber(keyIdOf(record), 100 + millisecond)));
      await vi.advanceTimersByTimeAsync(1);
    }
    await vi.advanceTimersByTimeAsync(1000);
    expect(new Set(await Promise.all(answers))).toEqual(new Set([undefined]));
    expect(here.link.get - before).toBeLessThanOrEqual(9);
  });

  test('a new key is found right after a made-up id, and an outage is not "no such key"', async () => {
    const { here, there, record } = await pair();
    const madeUp = sealedUnder(withNumber(keyIdOf(record), 1e12));
    await rejects(here.of('acme').deserialize(madeUp), 'ERR_KEY_NOT_FOUND');
    await there.tenants.rotate('acme');
    expect(await here.of('acme').deserialize(await there.of('acme').serialize(2))).toBe(2);
    here.link.isDown = true;
    await rejects(here.of('acme').deserialize(madeUp), 'ERR_KEY_PROVIDER');
  });

  test('the cache keeps cacheSize tenants', async () => {
    const { of, link, tenants } = fleetOn().join({ cacheSize: 100 });
    const records = [];
    for (let index = 0; index < 300; index++) records.push(await of(`t${index}`).serialize(index));
    const before = link.get;
    for (let index = 200; index < 300; index++)
      expect(of(`t${index}`).deserializeSync(records[index])).toBe(index);
    expect(link.get).toBe(before);
    expect(tenants.keysOf('t199').ids).toBeInstanceOf(Promise);
    expect(await of('t0').deserialize(records[0])).toBe(0);
  });
});

describe('load, for synchronous calls', () => {
  test('without it they fail, and say so', async () => {
    const { there, record } = await pair();
    const serializer = there.of('acme');
    for (const call of [
      () => serializer.serializeSync(1),
      () => serializer.deserializeSync(record),
      () => serializer.needsRotationSync(record),
    ]) {
      expect(errorOf(call)).toMatchObject({ code: 'ERR_USAGE', message: expect.stringContaining('load(') });
    }
  });

  test('it gives them a whole cacheFor, and the newest key', async () => {
    const { here, there, clock, record } = await pair();
    await there.tenants.load('acme');
    clock.time += CACHE_FOR - 1;
    await here.tenants.rotate('acme');
    const newer = await here.of('acme').serialize('newer');
    await there.tenants.load('acme');
    clock.time += CACHE_FOR - 1;
    expect([record, newer].map((each) => there.of('acme').deserializeSync(each))).toEqual(['value', 'newer']);
    clock.time += 1;
    expect(codeOf(() => there.of('acme').deserializeSync(record))).toBe('ERR_USAGE');
  });

  test('a key that came after it is an outage to them, not an unknown key', async () => {
    const { here, there } = await pair();
    await there.tenants.load('acme');
    await here.tenants.rotate('acme');
    const newer = await here.of('acme').serialize(1);
    expect(codeOf(() => there.of('acme').deserializeSync(newer))).toBe('ERR_KEY_PROVIDER');
  });

  test('with create it makes the first keys, and calls at one time share a read', async () => {
    const { of, tenants, link } = fleetOn().join();
    await tenants.load('acme', { create: true });
    expect(of('acme').deserializeSync(of('acme').serializeSync(1))).toBe(1);
    const before = link.get;
    await times(100, () => tenants.load('acme', { create: true }));
    expect([link.get - before, link.swap]).toEqual([1, 1]);
  });

  test('in an outage it does with keys that are younger than cacheFor, and tells onError', async () => {
    const onError = vi.fn();
    const { here, record } = await pair({ onError });
    here.link.isDown = true;
    await here.tenants.load('acme');
    expect(here.of('acme').deserializeSync(record)).toBe('value');
    expect(onError.mock.lastCall[0].code).toBe('ERR_STORAGE');
  });
});

test('any well-formed text names a tenant of its own', async () => {
  const { of } = fleetOn().join();
  const names = ['a', 'A', 'a ', '__proto__', 'a\0', '\u00e9', 'e\u0301', 'x'.repeat(10_000)];
  const records = await Promise.all(names.map((name) => of(name).serialize(1)));
  expect(new Set(records.map(keyIdOf)).size).toBe(names.length);
});

test('wrong use is refused', async () => {
  const { tenants, keyStore: store, link } = fleetOn().join();
  for (const options of [
    undefined,
    {},
    { store, cacheFor: -1 },
    { store, cacheFor: Infinity },
    { store, cacheFor: '1m' },
    { store, cacheSize: 0 },
    { store, timeout: 0 },
    { store, ttl: 1 },
  ]) {
    expect(codeOf(() => new TenantKeys(options))).toBe('ERR_USAGE');
  }
  for (const name of [undefined, null, '', 7, '\ud800', ['acme']]) {
    for (const method of ['keysOf', 'searchKeysOf'])
      expect(codeOf(() => tenants[method](name))).toBe('ERR_USAGE');
    for (const method of ['load', 'rotate', 'rotateSearchKey', 'retire', 'erase', 'status'])
      await rejects(tenants[method](name), 'ERR_USAGE');
  }
  await rejects(tenants.retire('acme'), 'ERR_USAGE');
  await rejects(tenants.load('acme', { create: 'yes' }), 'ERR_USAGE');
  await rejects(new TenantKeys({ store, cacheFor: 0 }).load('acme'), 'ERR_USAGE');
  expect(link.get + link.swap).toBe(0);
});
