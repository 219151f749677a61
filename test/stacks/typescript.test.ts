import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { project } from './project.js';

const { folder, node, write } = await project();
const { exports } = JSON.parse(readFileSync(join(folder, 'node_modules/sealpack/package.json'), 'utf8'));
// Drizzle's own declarations compile only with skipLibCheck, so its adapter has a test of its own.
const entries = Object.keys(exports).filter((path) => !['./package.json', './drizzle'].includes(path));

// Without skipLibCheck, so that our declarations are checked too.
const tsc = (...parameters) =>
  node([
    'node_modules/typescript/bin/tsc',
    '--strict',
    '--target',
    'es2022',
    '--types',
    'node',
    '--skipDefaultLibCheck',
    ...parameters,
  ]);

const PROGRAM = `${entries.map((path, index) => `export type * as entry${index} from 'sealpack${path.slice(1)}';`).join('\n')}
  import { Keyring, Serializer, generateKey } from 'sealpack';
  import { SealedStore, memoryBackend } from 'sealpack/store';
  export const serializer = new Serializer({ keys: new Keyring([generateKey()]) });
  const store = new SealedStore<number>({ serializer, backend: memoryBackend(), namespace: 'n' });
  // @ts-expect-error The store takes numbers, so the types were found.
  export const wrong = () => store.set('a', 'text');
  store.set('a', 1).then(() => store.get('a')).then(console.log);`;

test.for([
  ['node10', 'commonjs', 'old.ts', 'old.js'],
  ['bundler', 'esnext', 'bundled.mts', 'bundled.mjs'],
])(
  'TypeScript 5 finds every entry with moduleResolution %s',
  async ([resolution, module, source, result]) => {
    write(source, PROGRAM);
    await tsc('--module', module, '--moduleResolution', resolution, source);
    expect(await node([result])).toBe('1\n');
  },
);

test('with node16, an ES module takes a serializer that a CommonJS file made', async () => {
  write('library.cts', PROGRAM);
  write(
    'application.mts',
    `${PROGRAM}
    import { serializer as required } from './library.cjs';
    const same: Serializer = required;
    console.log(same instanceof Serializer);`,
  );
  await tsc('--module', 'node16', 'application.mts');
  expect((await node(['application.mjs'])).split('\n').toSorted()).toEqual(['', '1', '1', 'true']);
});

test("the Drizzle adapter fits Drizzle's types for require and for import", async () => {
  const schema = `import { pgTable } from 'drizzle-orm/pg-core';
    import { Keyring, Serializer, generateKey } from 'sealpack';
    import { SealedColumn } from 'sealpack/columns';
    import { matches, sealedText } from 'sealpack/drizzle';
    const keys = () => new Keyring([generateKey()]);
    const column = new SealedColumn<string>({ serializer: new Serializer({ keys: keys() }), name: 'a.b', search: { keys: keys() } });
    const users = pgTable('users', { email: sealedText('email', column) });
    // @ts-expect-error The column holds text.
    export const wrong = () => matches(users.email, 1);
    console.log(typeof matches(users.email, 'a').getSQL);`;
  for (const name of ['schema.cts', 'schema.mts']) write(name, schema);
  await tsc('--module', 'node16', '--skipLibCheck', 'schema.cts', 'schema.mts');
  for (const name of ['schema.cjs', 'schema.mjs']) expect(await node([name])).toBe('function\n');
});
