import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { transformSync } from 'esbuild';
import Database from 'libsql';
import { expect, test } from 'vitest';
import { sqliteBackend } from '../../src/store/index.js';
import { blocksOf } from '../everywhere/consumer.js';
import { cli, cliPath, entryOf, key, nextKey, output, root, scratchFolder } from '../support/setup.js';
import { columnNamed, emailColumn, nextSearchKey, searchKey, tenancy } from './fixtures.js';
import { usersIn } from './migration-suite.js';
import { openSqlite } from './sqlite-database.js';

const email = emailColumn();
const KEYS = { SEALPACK_KEYS: entryOf(key), SEALPACK_SEARCH_KEYS: entryOf(searchKey) };
const NO_KEYS = { SEALPACK_KEYS: undefined, SEALPACK_SEARCH_KEYS: undefined };

async function users(values) {
  const table = await usersIn(openSqlite, values);
  const column = (flags, env) => {
    const [name, ...rest] = flags.split(' ');
    return cli(['column', name, table.url, '--table', 'users', '--column', 'email', ...rest], {
      env: { ...KEYS, ...env },
      timeout: 45_000,
    });
  };
  return { ...table, column };
}

test('counts without a key, seals with a progress bar, and decrypt opens the cell', async () => {
  const { column, cells, at } = await users(['Ada', 'bob', null]);
  expect((await column('usage', NO_KEYS)).stdout).toBe('         2  (plaintext)\n');
  expect(await column('migrate --normalize trim,lowercase')).toMatchObject({
    status: 0,
    stdout: '2 scanned, 2 sealed, 0 rotated, 0 failed\n',
    stderr: expect.stringMatching(/\[#+\] 2\/2/),
  });
  expect(await email.searchKeyUsage(at)).toEqual({ s1: 2 });
  const opened = await cli(['decrypt', '--column', 'users.email'], { input: (await cells())[0], env: KEYS });
  expect(opened).toMatchObject({ status: 0, stdout: expect.stringContaining('Ada') });
});

test('rotates without the search keys, names a row that fails, and exits with 1', async () => {
  const { column } = await users([columnNamed('other').sealSync('a'), email.sealSync('b')]);
  const env = { ...NO_KEYS, SEALPACK_KEYS: [nextKey, key].map(entryOf).join() };
  const { status, stdout, stderr } = await column('migrate --json', env);
  expect([status, JSON.parse(stdout)]).toMatchObject([1, { scanned: 2, rotated: 1, failed: 1 }]);
  expect(stderr).toContain('Row \\"1\\"');
});

test.each([
  ['another name', '--normalize lowercase --name User.email', {}, /--name/],
  ['other keys', '--normalize lowercase', { SEALPACK_KEYS: entryOf(nextKey) }, /these keys/],
  ['another normalization', '--normalize none', {}, /did not make the blind indexes/],
  [
    'other search keys',
    '--normalize lowercase',
    { SEALPACK_SEARCH_KEYS: entryOf(nextSearchKey) },
    /did not make the blind indexes/,
  ],
  ['an unknown normalization', '--normalize lower', {}, /takes a list/],
  ['search keys alone', '--search-keys file', {}, /needs --normalize/],
  ['a condition without a value', '--where id', {}, /COLUMN=VALUE/],
])('changes nothing when it is given %s', async (_name, flags, env, message) => {
  const { column, cells } = await users([email.sealSync('Ada'), 'bob']);
  const before = await cells();
  expect(await column(`migrate ${flags}`, env)).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(message),
  });
  expect(await cells()).toEqual(before);
});

test('decrypts with --write-plaintext, and fails a value that is not a string', async () => {
  const seven = columnNamed('users.email').sealSync(7);
  const { column, cells } = await users([email.sealSync('Ada'), 'bob', seven]);
  expect(await column('migrate --write-plaintext')).toMatchObject({
    status: 1,
    stdout: '3 scanned, 1 decrypted, 1 failed\n',
  });
  expect(await cells()).toEqual(['Ada', 'bob', seven]);
});

test('changes nothing when --bind-rows is forgotten', async () => {
  const { column, cells } = await users(['bob', email.sealSync('Ada', { row: 2 })]);
  const before = await cells();
  expect(await column('migrate --normalize lowercase')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('--bind-rows'),
  });
  expect(await cells()).toEqual(before);
  expect((await column('migrate --normalize lowercase --no-bind-rows')).status).toBe(0);
  expect(email.openSync((await cells())[0])).toBe('bob');
});

test("takes the column from the application's module, and ends although that keeps a timer", async () => {
  const { column, cells } = await users(['{"a":1}', '2']);
  const module = join(scratchFolder(), 'columns.mjs');
  writeFileSync(
    module,
    `import { Keyring, Serializer } from '${root}dist/index.js';
    import { SealedColumn } from '${root}dist/columns/index.js';
    const serializer = new Serializer({ keys: Keyring.fromEnv() });
    export const columns = { notes: new SealedColumn({ serializer, name: 'notes', readPlaintext: JSON.parse }) };
    setInterval(() => {}, 1000);`,
  );
  expect(await column(`migrate --module ${module}`)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('--name'),
  });
  expect((await column(`migrate --module ${module} --name notes --bind-rows --where id=1`)).status).toBe(0);
  const [first, second] = await cells();
  expect([columnNamed('notes').openSync(first, { row: 1 }), second]).toEqual([{ a: 1 }, '2']);
});

test('the commands in docs/columns.md encrypt a column', async () => {
  const { url } = await users(['Ada']);
  const cwd = dirname(url.slice('sqlite:'.length));
  const script = blocksOf('docs/columns.md', 'sh')
    .join('\n')
    .replaceAll('npx sealpack', `"${process.execPath}" "${cliPath}"`);
  expect(await output('bash', ['-euc', script], { cwd, env: KEYS })).toMatch(
    /plaintext[^]*1 sealed[^]*1 {2}s1/,
  );
});

test("the module and the command in the reference encrypt one tenant's rows", async () => {
  const { url, query } = openSqlite();
  query(`CREATE TABLE contacts (id int PRIMARY KEY, tenant_id text, phone text);
    INSERT INTO contacts VALUES (1, 'acme', '1'), (2, 'bolt', '2')`);
  const phones = () => query('SELECT phone FROM contacts ORDER BY id').map(({ phone }) => phone);
  const cwd = dirname(url.slice('sqlite:'.length));
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(root, join(cwd, 'node_modules/sealpack'));
  symlinkSync(join(root, 'node_modules/libsql'), join(cwd, 'node_modules/libsql'));
  const example = blocksOf('docs/reference/columns.md', 'ts').find((block) =>
    block.includes('export const inTenant'),
  );
  writeFileSync(join(cwd, 'columns.mjs'), transformSync(example, { loader: 'ts' }).code);
  writeFileSync(join(cwd, 'bare.mjs'), "export { phone } from './columns.mjs';");
  const command = blocksOf('docs/reference/columns.md', 'sh').find((block) => block.includes('--tenant'));
  const run = (line) =>
    cli(
      line
        .trim()
        .split(/[\s\\]+/)
        .slice(2),
      { cwd, env: KEYS, timeout: 45_000 },
    );

  for (const [from, to, message] of [
    ['--tenant-column tenant_id', '', '--all-rows'],
    ['--module columns.mjs', '', 'needs --module'],
    ['columns.mjs', 'bare.mjs', 'inTenant(id, work)'],
  ]) {
    expect(await run(command.replace(from, to))).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(message),
    });
  }
  expect(phones()).toEqual(['1', '2']);

  expect(await run(command)).toMatchObject({ status: 0, stdout: expect.stringContaining('1 sealed') });
  const { options } = tenancy(sqliteBackend(new Database(join(cwd, 'tenant-keys.db'))));
  const [own, other] = phones();
  expect([await columnNamed('contacts.phone', options).open(own), other]).toEqual(['1', '2']);
  expect((await run(`${command.replace('migrate', 'usage')} --search`)).stdout).toMatch(/^ +1 {2}\w\S+\n$/);
});
