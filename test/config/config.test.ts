import { AsyncLocalStorage } from 'node:async_hooks';
import { utimesSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { SealedColumn } from '../../src/columns/index.js';
import { keyringSourceOf, loadKeyring } from '../../src/config/config.js';
import { defineConfig, reencrypt, retireTenantKey, status } from '../../src/config/index.js';
import { checkRemoval } from '../../src/config/removal.js';
import { Keyring, Serializer, generateKey } from '../../src/index.js';
import { Sessions } from '../../src/sessions/index.js';
import { SealedStore, TokenCache, memoryBackend } from '../../src/store/index.js';
import { codeOf, entryOf, key, nextKey, rejects, sleep } from '../support/setup.js';
import { NAMES, application, searchKey, writeKeyring } from './application.js';

const statesOf = (keys) => Object.fromEntries(keys.map(({ id, state }) => [id, state]));
const problemsOf = ({ problems }) => problems.map(({ place, code }) => `${place}: ${code}`);
const serializerWith = (...keys) => new Serializer({ keys: new Keyring(keys) });

/** The application after `keys add`. */
async function withNewKey(options?) {
  const app = await application(options);
  writeKeyring(app.file, nextKey, key);
  return app;
}

/** The application with nothing left under k1. */
async function reencrypted() {
  const app = await withNewKey();
  expect((await reencrypt(app.config)).ok).toBe(true);
  return app;
}

/** Why `keys remove` would refuse, or undefined. `other` is a keyring besides the configuration's. */
async function refusal(config, id, other?) {
  const main = await loadKeyring(keyringSourceOf(config));
  const edited = other ? { keyring: new Keyring(other), currentSince: 0 } : main;
  return checkRemoval(config, id, edited, main).then(
    () => undefined,
    (error) => (expect(error.code).toBe('ERR_KEY_IN_USE'), error.message),
  );
}

test('a key goes from in-use to unused, and no tenant data is touched', async () => {
  const app = await withNewKey();
  const phones = app.phones();
  expect((await status(app.config)).keys).toEqual([
    { id: 'k2', state: 'current', records: 0 },
    { id: 'k1', state: 'in-use', records: 4 },
  ]);
  expect(await refusal(app.config, 'k1')).toMatch(
    /store "sessions" has 1 under it; tenant key store has 2 under it; column "users.email" has 1 under it/,
  );

  const seen = [];
  const result = await reencrypt(app.config, { onProgress: ({ scanned }) => seen.push(scanned) });
  expect(result).toMatchObject({ ok: true, total: 8, scanned: 8, rotated: 4, failed: 0 });
  expect(seen).toEqual(seen.toSorted());
  const after = await status(app.config);
  expect(statesOf(after.keys)).toEqual({ k2: 'current', k1: 'unused' });
  expect(after.searchKeys).toEqual([{ id: 's1', state: 'current', records: 1 }]);
  expect(after.places).toHaveLength(7);
  expect(await refusal(app.config, 'k1')).toBeUndefined();
  expect(app.phones()).toEqual(phones);

  writeKeyring(app.file, nextKey);
  expect(await app.sessions.get('a')).toBe('session');
  expect(await app.email.sealed.open(app.emails()[0])).toBe('ada@example.com');
  expect(await app.notesOf('acme').get('a')).toBe('note of acme');
});

test('a staged key is shown as such, and nothing is re-encrypted with it', async () => {
  const app = await application();
  writeKeyring(app.file, `${entryOf(nextKey)}@2999-01-01T00:00:00Z`, key);
  expect(statesOf((await status(app.config)).keys)).toEqual({ k2: 'staged', k1: 'current' });
  expect(await reencrypt(app.config)).toMatchObject({ ok: true, rotated: 0 });
});

test('lists may be promises and functions, and hold what is built on a store', async () => {
  const app = await application();
  const tokens = new TokenCache({ store: app.storeOf('tokens') });
  await tokens.get('api', () => ({ value: 'token', ttl: 60_000 }));
  const stores = async () => [
    app.sessions,
    app.sessions,
    tokens,
    new Sessions({ store: app.storeOf('web') }),
  ];
  const { ok, places } = await status({ ...app.config, stores, columns: Promise.resolve([app.email]) });
  expect(ok).toBe(true);
  expect(Object.fromEntries(places.map(({ name, keys }) => [name, keys]))).toMatchObject({
    'store "sessions"': { k1: 1 },
    'store "tokens"': { k1: 1 },
    'store "web"': {},
    'column "users.email"': { k1: 1 },
  });
});

describe('a configuration that says too little', () => {
  const stores = [];
  test.each([
    [{}],
    [{ keyring: 'app.keys' }],
    [{ store: stores }],
    [{ stores, columns: undefined }],
    [{ stores, keyring: { path: 'app.keys' } }],
    [{ stores, keyring: { file: undefined } }],
    [{ tenants: { keys: {}, list: [] } }],
    [undefined],
  ])('%j is refused', (config) => {
    expect(codeOf(() => defineConfig(config))).toBe('ERR_USAGE');
  });

  test('empty lists are an error, and an entry that is no place is a problem', async () => {
    const { config, file, email } = await reencrypted();
    await rejects(status({ keyring: file, stores: [], columns: () => [] }), 'ERR_USAGE');
    const report = await status({ ...config, stores: [undefined], columns: [email.sealed] });
    expect(problemsOf(report)).toEqual(['stores[0]: ERR_USAGE', 'columns[0]: ERR_USAGE']);
    expect(statesOf(report.keys).k1).toBe('in-use');
  });

  test('a namespace that is left out or misspelt still keeps its key', async () => {
    const app = await withNewKey();
    const config = { ...app.config, stores: [app.storeOf('sesions')] };
    await reencrypt(config);
    expect((await status(config)).places).toContainEqual({
      name: 'unlisted store "sessions"',
      listed: false,
      keys: { k1: 1 },
    });
    expect(await refusal(config, 'k1')).toMatch(/unlisted store "sessions" has 1 under it/);
  });

  test('a namespace keeps its key although its name is listed in another database', async () => {
    const app = await withNewKey();
    const elsewhere = new SealedStore({
      serializer: app.serializer,
      backend: memoryBackend(),
      namespace: 'sessions',
    });
    await elsewhere.set('a', 1);
    const config = { ...app.config, stores: [elsewhere] };
    await reencrypt(config);
    expect(await refusal(config, 'k1')).toMatch(/unlisted store "sessions" has 1 under it/);
  });

  test('what a second client finds of the listed records is not shown again', async () => {
    const app = await application();
    const backend = { ...app.sessions.table.backend, source: undefined };
    const second = new SealedStore({ serializer: app.serializer, backend, namespace: 'carts' });
    const { places, keys } = await status({ ...app.config, stores: [app.sessions, second] });
    expect(places.filter(({ listed }) => !listed)).toEqual([]);
    expect(keys[0].records).toBe(4);
  });

  test('rows that no where selects keep their key', async () => {
    const app = await application();
    const [{ id }] = (await app.tenants.status('acme')).keys;
    app.addContact('ACME', await app.phoneOf('acme').sealed.seal('1'));
    app.addContact(
      'nobody',
      await new SealedColumn({ serializer: app.serializer, name: 'contacts.phone' }).seal('2'),
    );
    writeKeyring(app.file, nextKey, key);
    await app.tenants.rotate('acme');
    await reencrypt(app.config);
    const reason = 'unlisted rows of column "contacts.phone" has 1 under it';
    expect(await refusal(app.config, 'k1')).toContain(reason);
    await expect(retireTenantKey(app.config, 'acme', id)).rejects.toThrow(reason);
    expect((await status(app.config)).places.at(-1)).toMatchObject({
      listed: false,
      keys: { k1: 1, [id]: 1 },
    });
  });

  test('a count that finds nothing, as in a wrong database, destroys no key', async () => {
    const app = await withNewKey();
    const emptyStore = (serializer) =>
      new SealedStore({ serializer, backend: memoryBackend(), namespace: 'a' });
    const config = { keyring: app.file, stores: [emptyStore(app.serializer)] };
    expect(await reencrypt(config)).toMatchObject({ ok: true, empty: ['store "a"'] });
    expect(await refusal(config, 'k1')).toMatch(/nothing was found/);

    const [{ id }] = (await app.tenants.status('acme')).keys;
    await app.tenants.rotate('acme');
    const tenants = {
      keys: app.tenants,
      list: NAMES,
      stores: (name) => [emptyStore(app.serializerOf(name))],
    };
    await expect(retireTenantKey({ keyring: app.file, tenants }, 'acme', id)).rejects.toThrow(
      /nothing was found/,
    );
  });

  test("tenants' records show that the tenant key store is missing", async () => {
    const app = await withNewKey();
    const { tenants, ...config } = app.config;
    await reencrypt(config);
    expect(await refusal(config, 'k1')).toMatch(/the tenant key store is not listed/);
    expect((await status({ ...config, stores: [app.sessions, tenants.keys] })).ok).toBe(true);
  });

  test('a tenant that list leaves out is a problem, unless it was erased', async () => {
    const app = await reencrypted();
    const config = app.withTenants({ list: ['acme', 'not yet signed up'] });
    expect(problemsOf(await status(config))).toEqual(['tenant key store: ERR_USAGE']);
    expect(await refusal(config, 'k1')).toMatch(/a tenant that tenants.list leaves out/);

    await app.tenants.erase('globex');
    for (const each of [config, app.config]) {
      expect(await refusal(each, 'k1')).toBeUndefined();
      expect((await reencrypt(each)).ok).toBe(true);
    }
    expect((await app.tenants.status('not yet signed up')).state).toBe('absent');
  });
});

describe('a place with other keys than the keyring', () => {
  test.each([
    ['an older copy', [key], /encrypts with key k1/],
    ['a newer copy', [generateKey('k3'), nextKey, key], /encrypts with key k3/],
    ['another key under the current id', [generateKey('k2'), key], /another key named k2/],
  ])('%s is not re-encrypted, and keeps every key', async (_, keys, message) => {
    const app = await withNewKey();
    const config = { ...app.config, stores: [app.storeOf('sessions', serializerWith(...keys))] };
    expect(problemsOf(await reencrypt(config))).toEqual(['store "sessions": ERR_USAGE']);
    expect(await app.sessions.keyUsage()).toEqual({ k1: 1 });
    await app.sessions.clear();
    expect(await refusal(config, 'k1')).toMatch(message);
  });

  test('a keyring that lacks a key in use is not edited, since that copy would be deployed', async () => {
    const app = await reencrypted();
    await app.storeOf('sessions', serializerWith(generateKey('k3'))).set('newer', 1);
    expect((await status(app.config)).missingKeys).toEqual(['k3']);
    expect(await refusal(app.config, 'k1')).toMatch(/records use k3, which this keyring lacks/);
  });

  test('a keyring that no place uses is never reported as unused, and nothing is written', async () => {
    const app = await withNewKey();
    const keyring = `${app.file}.other`;
    writeKeyring(keyring, generateKey('x2'), generateKey('x1'));
    const config = { ...app.config, keyring };
    expect(await refusal(config, 'x1')).toMatch(/No listed place uses it/);
    expect(await reencrypt(config)).toMatchObject({ ok: false, scanned: 0 });
  });

  test('a keyring of its own is re-encrypted, and checked when one of its keys is removed', async () => {
    const app = await reencrypted();
    const own = [generateKey('own2'), generateKey('own1')];
    await app.storeOf('vault', serializerWith(own[1])).set('a', 1);
    const withVault = (...keys) => ({
      ...app.config,
      stores: [app.sessions, app.storeOf('vault', serializerWith(...keys))],
    });
    expect(await refusal(withVault(...own), 'own1', own)).toMatch(/"vault" has 1 under it/);
    expect(await reencrypt(withVault(...own))).toMatchObject({ ok: true, rotated: 1 });
    expect(await refusal(withVault(own[1]), 'own1', own)).toMatch(/still encrypts with it/);
    expect(await refusal(app.config, 'own1', own)).toMatch(/no listed place has this key/);
    expect(await refusal(withVault(...own), 'own1', own)).toBeUndefined();
  });

  test('a record keeps the key that it names, even if its place was given a namesake', async () => {
    const app = await withNewKey();
    const config = { ...app.config, stores: [app.storeOf('sessions', serializerWith(generateKey('k1')))] };
    await reencrypt(config);
    expect(await refusal(config, 'k1')).toMatch(/store "sessions" has 1 under it/);
  });
});

describe('search keys', () => {
  const withSearch = (app, keys, normalize?) => ({
    ...app.config,
    columns: [app.emailWith({ search: { keys: new Keyring(keys), normalize } })],
  });

  test('an old one is in use until its indexes are replaced', async () => {
    const app = await application();
    const keys = [generateKey('s2'), searchKey];
    const config = withSearch(app, keys);
    expect(statesOf((await status(config)).searchKeys)).toEqual({ s2: 'current', s1: 'in-use' });
    expect(await refusal(config, 's1', keys)).toMatch(/has 1 indexed with it/);
    await reencrypt(config);
    expect(statesOf((await status(config)).searchKeys)).toEqual({ s2: 'current', s1: 'unused' });
    expect(await refusal(config, 's1', keys)).toBeUndefined();
  });

  test('one id in two keyrings names two keys', async () => {
    const app = await application();
    const namesake = generateKey('k1');
    await reencrypt(withSearch(app, [namesake, searchKey]));
    const keys = [generateKey('s2'), namesake];
    await reencrypt(withSearch(app, keys));
    expect(await refusal(withSearch(app, keys), 'k1', keys)).toBeUndefined();

    writeKeyring(app.file, nextKey, key);
    const config = withSearch(app, keys.toReversed());
    await reencrypt(config);
    expect(await refusal(config, 'k1')).toBeUndefined();
  });

  test('a key of the keyring that also makes indexes is kept', async () => {
    const app = await withNewKey();
    const config = withSearch(app, [key, searchKey]);
    await reencrypt(config);
    expect((await status(config)).keys[1]).toEqual({ id: 'k1', state: 'in-use', records: 0 });
    expect(await refusal(config, 'k1')).toMatch(/makes blind indexes with it/);
  });

  test('indexes that these keys did not make are replaced only on request', async () => {
    const app = await application();
    const before = app.emails();
    const keys = [generateKey('s2'), searchKey];
    const config = withSearch(app, keys, (text) => text.toUpperCase());
    expect(await refusal(config, 's1', keys)).toMatch(/whose search key is not known/);
    expect(problemsOf(await reencrypt(config))).toEqual(['column "users.email": ERR_USAGE']);
    expect(app.emails()).toEqual(before);
    expect(await reencrypt(config, { reindex: true })).toMatchObject({ ok: true, rotated: 1 });
  });
});

describe('what cannot be read', () => {
  test('an entry that names no key keeps every key, and is named', async () => {
    const app = await reencrypted();
    await app.sessions.table.set('x'.repeat(43), new Uint8Array([1, 2, 3]), undefined);
    expect(statesOf((await status(app.config)).keys).k1).toBe('in-use');
    expect(await refusal(app.config, 'k1')).toMatch(/has 1 unreadable/);
    const errors = [];
    const result = await reencrypt(app.config, { onError: (problem) => errors.push(problem) });
    expect(result).toMatchObject({ ok: false, failed: 1 });
    expect(errors).toMatchObject([{ place: 'store "sessions"', message: expect.stringContaining('xxx') }]);
  });

  test.each(['scan', 'swap'])('a place whose %s fails does not stop the others', async (method) => {
    const app = await application();
    const backend = memoryBackend();
    const broken = new SealedStore({ serializer: app.serializer, backend, namespace: 'broken' });
    await broken.set('a', 1);
    backend[method] = () => {
      throw new Error('down');
    };
    writeKeyring(app.file, nextKey, key);
    const config = { ...app.config, stores: [broken, app.sessions] };
    const result = await reencrypt(config);
    expect(problemsOf(result)).toEqual(['store "broken": ERR_STORAGE']);
    expect(result).toMatchObject({ ok: false, rotated: 4 });
    expect(await refusal(config, 'k1')).toMatch(/store "broken"/);
  });
});

describe('plaintext', () => {
  test('is encrypted only in a column that reads it', async () => {
    const app = await withNewKey();
    app.addUser('planted@example.com');
    expect(await reencrypt(app.config)).toMatchObject({ sealed: 0, plaintextIn: ['column "users.email"'] });
    expect(await app.email.sealed.keyUsage(locationOf(app.email))).toEqual({ k2: 1, '(plaintext)': 1 });
    const columns = [app.emailWith({ readPlaintext: true })];
    expect(await reencrypt({ ...app.config, columns })).toMatchObject({ sealed: 1, plaintextIn: [] });
  });

  test("is never encrypted with another tenant's key", async () => {
    const app = await application();
    app.addContact('globex', '555 0100');
    const everyRow = (name) => {
      const { where: _, ...entry } = app.phoneOf(name, { readPlaintext: true });
      return [entry];
    };
    const result = await reencrypt(app.withTenants({ columns: everyRow }));
    expect(problemsOf(result)).toEqual(['columns[0] of tenant "globex": ERR_USAGE']);
    expect(app.phones().at(-1)).toBe('555 0100');

    await reencrypt(app.withTenants({ columns: (name) => [app.phoneOf(name, { readPlaintext: true })] }));
    expect(await app.phoneOf('globex').sealed.open(app.phones().at(-1))).toBe('555 0100');
  });

  test('is written only on request', async () => {
    const app = await withNewKey();
    const config = { ...app.config, columns: [app.emailWith({ readPlaintext: true, writePlaintext: true })] };
    expect(await reencrypt(config)).toMatchObject({ ok: true, rotated: 4, decrypted: 0 });
    expect(await reencrypt(config, { decrypt: true })).toMatchObject({ ok: true, decrypted: 1 });
    expect(app.emails()).toEqual(['ada@example.com']);
    expect((await reencrypt(config)).plaintextIn).toEqual(['column "users.email"']);
  });

  function locationOf({ sealed: _, ...location }) {
    return location;
  }
});

describe("a tenant's keys", () => {
  const oldKeyOf = async (app, kind = 'keys') => (await app.tenants.status('acme'))[kind].at(-1).id;

  test.each([
    ['keys', 'rotate'],
    ['searchKeys', 'rotateSearchKey'],
  ])('one of its %s is retired only when no place uses it', async (kind, rotate) => {
    const app = await application();
    const old = await oldKeyOf(app, kind);
    await rejects(retireTenantKey(app.config, 'acme', old), 'ERR_KEY_IN_USE');
    await app.tenants[rotate]('acme');
    await app.notesOf('acme').rotate();
    await rejects(retireTenantKey(app.config, 'acme', old), 'ERR_KEY_IN_USE');
    expect(statesOf((await status(app.config)).tenants[0][kind])[old]).toBe('in-use');

    await reencrypt(app.config);
    expect(statesOf((await status(app.config)).tenants[0][kind])[old]).toBe('unused');
    await retireTenantKey(app.config, 'acme', old);
    expect((await app.tenants.status('acme'))[kind]).toHaveLength(1);
    expect(await app.phoneOf('acme').sealed.open(app.phones()[0])).toBe('phone of acme');
  });

  test('it stays while a process may have it cached', async () => {
    const app = await application({ cacheFor: 3_600_000 });
    const old = await oldKeyOf(app);
    await app.tenants.rotate('acme');
    await reencrypt(app.config);
    expect((await status(app.config)).tenants[0].keys[1]).toEqual({ id: old, state: 'in-use', records: 0 });
    await expect(retireTenantKey(app.config, 'acme', old)).rejects.toThrow(/cacheFor/);
  });

  test('it stays if no listed place is under it', async () => {
    const app = await application();
    const old = await oldKeyOf(app);
    await app.tenants.rotate('acme');
    await app.notesOf('acme').rotate();
    const config = { ...app.config, tenants: { keys: app.tenants, list: NAMES } };
    await expect(retireTenantKey(config, 'acme', old)).rejects.toThrow(/no listed place has this key/);
  });

  test('tenants may share a namespace and a column that follow the async context', async () => {
    const app = await application();
    const current = new AsyncLocalStorage();
    const keysNow = () => app.tenants.keysOf(current.getStore());
    const serializer = app.serializer.withKeys({
      currentKey: () => keysNow().currentKey(),
      keyById: (id) => keysNow().keyById(id),
    });
    const shared = app.storeOf('shared', serializer);
    const sealed = new SealedColumn({
      name: 'contacts.phone',
      serializer: () => app.serializerOf(current.getStore()),
      search: { keys: () => app.tenants.searchKeysOf(current.getStore()) },
    });
    for (const name of NAMES) {
      await current.run(name, () => shared.set(name, name));
      await app.tenants.rotate(name);
    }
    const config = app.withTenants({
      inTenant: (name, work) => current.run(name, work),
      stores: (name) => [shared, app.notesOf(name)],
      columns: (name) => [{ ...app.phoneOf(name), sealed }],
    });
    expect(await reencrypt(config)).toMatchObject({ ok: true, total: 10, scanned: 10, rotated: 6 });
    for (const { keys } of (await status(config)).tenants)
      expect(keys.map(({ records }) => records)).toEqual([3, 0]);
  });
});

test('a write under the old key, by a process that has not yet seen the new one, is counted', async () => {
  const app = await reencrypted();
  utimesSync(app.file, new Date(), new Date());
  const checking = refusal(app.config, 'k1');
  await sleep(300);
  await app.storeOf('sessions', serializerWith(key)).set('late', 1);
  expect(await checking).toMatch(/store "sessions" has 1 under it/);
});

test('an interrupted run loses nothing, and the next one finishes', async () => {
  const app = await withNewKey();
  const controller = new AbortController();
  const options = { signal: controller.signal, onProgress: () => controller.abort(new Error('stop')) };
  await expect(reencrypt(app.config, options)).rejects.toThrow('stop');
  expect((await status(app.config)).keys[1].records).toBe(3);
  expect(await reencrypt(app.config)).toMatchObject({ ok: true, rotated: 3 });
});
