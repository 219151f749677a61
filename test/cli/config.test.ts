// The commands that read sealpack.config.mjs, in a project that has installed the package.
import { cpSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'libsql';
import { expect, test } from 'vitest';
import { Keyring, generateKey } from '../../src/index.js';
import { writeKeyring } from '../config/application.js';
import { cli, entryOf, key, nextKey, output, root, scratchFolder } from '../support/setup.js';
import { asides } from './fixtures.js';

// The interval stands for an open connection.
const APPLICATION = `
  const Database = require('libsql');
  const { Keyring, Serializer } = require('sealpack');
  const { keyFile } = require('sealpack/node');
  const { SealedColumn } = require('sealpack/columns');
  const { SealedStore, TenantKeys, sqliteBackend } = require('sealpack/store');
  const inVariable = process.env.SEALPACK_KEYS !== undefined;
  const serializer = new Serializer({ keys: inVariable ? Keyring.fromEnv() : keyFile('app.keys') });
  const db = new Database('app.db');
  const storeOf = (namespace, own = serializer) => new SealedStore({ serializer: own, backend: sqliteBackend(db), namespace });
  const keys = new TenantKeys({ store: storeOf('tenant-keys'), cacheFor: 0 });
  const notesOf = (name) => storeOf(name + '/notes', serializer.withKeys(keys.keysOf(name)));
  const email = new SealedColumn({ serializer, name: 'users.email' });
  module.exports = {
    ...(!inVariable && { keyring: 'app.keys' }),
    stores: [storeOf('sessions')],
    columns: [{ sealed: email, db, table: 'users', column: 'email', primaryKey: 'id' }],
    tenants: { keys, list: () => ['acme'], stores: (name) => [notesOf(name)] },
  };
  if (require.main === module) {
    db.exec('CREATE TABLE users (id INTEGER PRIMARY KEY, email TEXT)');
    db.prepare('INSERT INTO users (email) VALUES (?)').run(email.sealSync('ada@example.com'));
    storeOf('sessions').set('a', 1).then(() => notesOf('acme').set('a', 1));
  } else {
    console.log('connected');
    setInterval(() => {}, 1000);
  }`;
const CONFIG = `import { defineConfig } from 'sealpack/config';
  import application from './application.cjs';
  export default defineConfig(application);`;

async function project() {
  const cwd = scratchFolder();
  const write = (name, text) => writeFileSync(join(cwd, name), text);
  const install = (name) => symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name));
  mkdirSync(join(cwd, 'node_modules'));
  // The project has another copy of the package than the command's.
  for (const name of ['dist', 'package.json'])
    cpSync(join(root, name), join(cwd, 'node_modules/sealpack', name), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules/sealpack/node_modules'));
  install('libsql');
  write('application.cjs', APPLICATION);
  write('sealpack.config.mjs', CONFIG);
  const file = join(cwd, 'app.keys');
  writeKeyring(file, key);
  await output(process.execPath, ['application.cjs'], { cwd });
  const run = (words, env?) => cli(words.split(' '), { cwd, env });
  async function json(words, env?) {
    const result = await run(`${words} --json`, env);
    if (result.status === 0) return JSON.parse(result.stdout);
    const stderr = result.stderr.replace('connected\n', '');
    return [result.status, asides({ stderr }).find(({ error }) => error).error.code];
  }
  return { cwd, file, write, install, run, json, ids: () => Keyring.parse(readFileSync(file)).ids };
}

test('a rotation is three commands, and status names each next step', async () => {
  const { run, json, ids } = await project();
  expect((await run('keys add --id k2')).stdout).toBe('Added key k2. It is now the current key.\n');
  expect((await run('status')).stdout).toMatchInlineSnapshot(`
    "Records by key               k2      k1  tenant keys
                            current  in-use      current
      store "sessions"            -       1            -
      tenant key store            -       1            -
      column "users.email"        -       1            -
      1 place of 1 tenant         -       -            1

    No count sees cookies, files or backups. Keep a key for as long as those need it.

    k1 is used by 3 records: run \`sealpack reencrypt\`
    "
  `);
  expect(await json('keys remove k1')).toEqual([1, 'ERR_KEY_IN_USE']);
  expect((await run('reencrypt')).stdout).toMatch(/^4 scanned, 3 re-encrypted, 0 failed\n/);
  expect((await run('status')).stdout).toMatch(
    /\nk1 is unused in all 4 places: run `sealpack keys remove k1`\n$/,
  );
  expect(await json('keys remove k1')).toEqual({ removed: 'k1', checked: true });
  expect(ids()).toEqual(['k2']);
  expect((await json('status')).keys).toEqual([{ id: 'k2', state: 'current', records: 3 }]);
});

test('the file is heeded beside --keys and --check, and only --force passes over it', async () => {
  const { file, run, json, ids } = await project();
  writeKeyring(file, nextKey, key);
  expect((await run('store rotate sqlite:app.db --all --keys app.keys')).status).toBe(0);
  expect(await json('keys remove k1 --keys app.keys --check sqlite:app.db')).toEqual([1, 'ERR_KEY_IN_USE']);
  expect(await json('keys remove k2 --force')).toEqual([1, 'ERR_KEY_INVALID']);
  expect(await json('keys remove k1 --force')).toEqual({ removed: 'k1', checked: false });
  expect(ids()).toEqual(['k2']);
});

test('the wrong working folder does not skip the count', async () => {
  const { cwd, file, ids } = await project();
  writeKeyring(file, nextKey, key);
  const retire = ['tenants', 'retire', 'acme', 'id', `sqlite:${cwd}/app.db`, '--namespace', 'tenant-keys'];
  for (const [words, folder] of [
    [['keys', 'remove', 'k1', '--print'], join(cwd, 'node_modules')],
    [['keys', 'remove', 'k1', '--keys', file], scratchFolder()],
    [[...retire, '--keys', file], scratchFolder()],
  ]) {
    const { status, stderr } = await cli(words, { cwd: folder });
    expect([status, stderr]).toEqual([
      2,
      expect.stringContaining('sealpack.config.mjs. Run this in that folder'),
    ]);
  }
  expect(ids()).toEqual(['k2', 'k1']);
});

test('with an outdated keyring, status says only to check it, and no key is removed', async () => {
  const { run, json } = await project();
  const env = { SEALPACK_KEYS: `${entryOf(nextKey)},${entryOf(generateKey('k0'))}` };
  const { stdout } = await run('status', env);
  expect(stdout).toMatch(/unquoted.*\n\nRecords use k1, which this keyring lacks: .*\n$/);
  expect(await json('keys remove k0 --print', env)).toEqual([1, 'ERR_KEY_IN_USE']);
});

test('commands see the variables that the file loads', async () => {
  const { cwd, write, run } = await project();
  write('.env', `SEALPACK_KEYS=${entryOf(key)}\nOTHER=${entryOf(generateKey('s1'))}`);
  write('application.cjs', `process.loadEnvFile();${APPLICATION}`);
  write('cell', new Database(join(cwd, 'app.db')).prepare('SELECT email FROM users').get().email);
  expect((await run('keys add --id s2 --print --keys-env OTHER')).stdout).toMatch(/^s2:.*,s1:/);
  expect((await run('decrypt cell --column users.email')).stdout).toBe('"ada@example.com"\n');
});

test('reencrypt names an empty place, and ends its bar once', async () => {
  const { write, run } = await project();
  write(
    'application.cjs',
    APPLICATION.replace("[storeOf('sessions')]", "[storeOf('sessions'), storeOf('carts')]"),
  );
  const { stderr } = await run('reencrypt');
  expect(stderr).toContain('Nothing is in store "carts"');
  write('application.cjs', APPLICATION.replace("['acme']", "['acme', 'new']"));
  expect((await run('reencrypt')).stderr.match(/4\/4/g)).toHaveLength(1);
});

test('a keyring that changes during the count is left alone', async () => {
  const { file, write, run, json, ids } = await project();
  writeKeyring(file, nextKey, key);
  await run('reencrypt');
  write(
    'sealpack.config.mjs',
    `import { appendFileSync } from 'node:fs';
    import application from './application.cjs';
    const stores = () => (appendFileSync('app.keys', '\\n${entryOf(generateKey('k0'))}'), application.stores);
    export default { ...application, stores };`,
  );
  expect(await json('keys remove k1')).toEqual([1, 'ERR_STORAGE']);
  expect(ids()).toEqual(['k2', 'k1', 'k0']);
});

test("a tenant's key is retired only after it is re-encrypted, also with --namespace", async () => {
  const { run, json } = await project();
  const [{ id }] = (await json('tenants show acme')).keys;
  await run('tenants rotate acme');
  expect(await json(`tenants retire acme ${id}`)).toEqual([1, 'ERR_KEY_IN_USE']);
  const released = 'sqlite:app.db --namespace tenant-keys --keys app.keys --cache-for 0';
  expect(await json(`tenants retire acme ${id} ${released}`)).toEqual([1, 'ERR_KEY_IN_USE']);
  expect(await json(`tenants retire acme ${id} sqlite:other.db`)).toEqual([2, 'ERR_USAGE']);
  await run('reencrypt');
  expect((await run('status')).stdout).toContain(`run \`sealpack tenants retire acme ${id}\`\n`);
  expect(await json(`tenants retire acme ${id}`)).toMatchObject({ retired: id, checked: true });
});

test('--print gives the next value of the variable and nothing else, and changes no file', async () => {
  const { run, ids } = await project();
  const added = await run('keys add --id k2 --print', { SEALPACK_KEYS: `# comment\n${entryOf(key)}` });
  expect(added.stdout).toMatch(/^k2:[\w-]{43},k1:[\w-]{43}\n$/);
  const env = { SEALPACK_KEYS: added.stdout };
  expect(await run('keys remove k1 --print', env)).toMatchObject({ status: 1, stdout: '' });
  expect(await run('keys remove k1', env)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('--print'),
  });
  await run('reencrypt', env);
  expect((await run('keys remove k1 --print', env)).stdout).toBe(`${added.stdout.split(',')[0]}\n`);
  expect(ids()).toEqual(['k1']);

  const other = await run('keys add --id s2 --print --keys-env OTHER', { OTHER: entryOf(generateKey('s1')) });
  expect(Keyring.parse(other.stdout).ids).toEqual(['s2', 's1']);
});

test("status points out plaintext, unreadable entries and unlisted stores, and quotes a tenant's name", async () => {
  const { cwd, write, run, json } = await project();
  write(
    'application.cjs',
    APPLICATION.replaceAll("'acme'", '"o\'x;y"').replace('CREATE TABLE', '$& IF NOT EXISTS'),
  );
  await output(process.execPath, ['application.cjs'], { cwd });
  await run('tenants erase acme --yes');
  await run("tenants rotate o'x;y");
  await run('reencrypt');
  expect((await json('status')).next[0]).toMatch(/run `sealpack tenants retire 'o'\\''x;y' t\w+\.1`$/);

  new Database(join(cwd, 'app.db')).exec(`INSERT INTO users (email) VALUES ('plain');
    INSERT INTO sealpack (namespace, id_hash, record) SELECT 'carts', id_hash, record FROM sealpack WHERE namespace = 'sessions';
    UPDATE sealpack SET record = x'00' WHERE namespace = 'sessions'`);
  const { stdout } = await run('status');
  expect(stdout).toMatch(/ plaintext +unreadable\n +store "sessions" +- +- +- +1\n/);
  expect(stdout).toContain('Add unlisted store "carts" to the configuration');
  expect(stdout).toContain('There is plaintext in column "users.email"');
  expect(stdout).toContain('Unreadable values in store "sessions" may need any key');
});

test('a place that cannot be counted is named, and fails status and reencrypt', async () => {
  const { write, run } = await project();
  write('application.cjs', APPLICATION.replace("table: 'users'", "table: 'user'"));
  for (const command of ['status', 'reencrypt']) {
    const { status, stderr } = await run(command);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/column "user.email": .* does not exist/)]);
  }
});

test.each([
  ['', /no default export/],
  ['export default {}', /lists no place/],
  ['export default { keyring: "app.keys", stores: [] }', /lists no place/],
  ['export default { keyring: "app.keys", store: [] }', /no option "store"/],
  ['import "./missing.js"', /sealpack.config.mjs: Cannot find module/],
])('the file %j removes no key', async (text, message) => {
  const { file, write, run, ids } = await project();
  writeKeyring(file, nextKey, key);
  write('sealpack.config.mjs', text);
  expect((await run('keys remove k1 --keys app.keys')).stderr).toMatch(message);
  expect(ids()).toEqual(['k2', 'k1']);
});

test('a file that is missing, or one of two, is wrong usage', async () => {
  const { cwd, write, json } = await project();
  expect(await json('keys remove k1 --keys app.keys --config other.mjs')).toEqual([2, 'ERR_USAGE']);
  write('sealpack.config.js', CONFIG);
  expect(await json('status')).toEqual([2, 'ERR_USAGE']);
  expect((await json('status --config sealpack.config.mjs')).ok).toBe(true);
  for (const extension of ['js', 'mjs']) rmSync(join(cwd, `sealpack.config.${extension}`));
  expect(await json('reencrypt')).toEqual([2, 'ERR_USAGE']);
});

test("a TypeScript file loads through the project's tsx, in either kind of package", async () => {
  const { cwd, write, install, run, json } = await project();
  rmSync(join(cwd, 'sealpack.config.mjs'));
  // No version of Node runs an enum unasked.
  write('sealpack.config.ts', `enum Kind { A }\n${CONFIG}`);
  const env = { NODE_PATH: '' };
  expect(await run('status', env)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('--save-dev tsx'),
  });
  install('tsx');
  for (const type of ['module', 'commonjs']) {
    write('package.json', JSON.stringify({ type }));
    expect((await json('status', env)).ok).toBe(true);
  }
});

test('a long result is not cut short', async () => {
  const { write, json } = await project();
  write(
    'application.cjs',
    APPLICATION.replace("['acme']", "['acme', ...Array.from(Array(1500).keys(), String)]"),
  );
  expect((await json('status')).tenants).toHaveLength(1501);
});
