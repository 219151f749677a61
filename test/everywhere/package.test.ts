import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { buildSync, transformSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import ts from 'typescript5';
import { output, root } from '../support/setup.js';
import { NODE_20, TSC, blocksOf, consumer, promisedOutput, tool } from './consumer.js';

const packed = await consumer();
const cloned = await consumer(`git+${pathToFileURL(root)}`);
const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const entries = Object.keys(manifest.exports)
  .filter((path) => path !== './package.json')
  .map((path) => `sealpack${path.slice(1)}`);

test.for([
  ['the tarball', packed],
  ['a git URL', cloned],
])("the README's first example and the command line work from %s", async ([, { write, run }]) => {
  const [example] = blocksOf('README.md', 'ts');
  write('readme.ts', example);
  await run(TSC, ['--strict', '--target', 'es2022', '--module', 'nodenext', 'readme.ts']);
  const SEALPACK_KEYS = await run('npx', ['--no', 'sealpack', 'keygen']);
  expect(await run(NODE_20, ['readme.js'], { env: { SEALPACK_KEYS } })).toBe(promisedOutput(example));
});

test('publint and are-the-types-wrong pass', async () => {
  expect(await output(tool('.bin/publint'), ['run', packed.tarball, '--strict'])).toMatch(/All good/);
  expect(await output(tool('.bin/attw'), [packed.tarball])).toContain('sealpack/keyv');
});

test('import and require give the same exports, with no optional peer installed', async () => {
  expect(
    readdirSync(join(packed.folder, 'node_modules')).filter((name) =>
      Object.keys(manifest.peerDependencies).some((peer) => peer.split('/')[0] === name),
    ),
  ).toEqual([]);
  packed.write(
    'both.cjs',
    `for (const name of ${JSON.stringify(entries)}) {
    const required = require(name);
    import(name).then((imported) => console.log(Object.keys(required).length > 0 && Object.keys(imported).every((key) => imported[key] === required[key])));
  }`,
  );
  expect(await packed.run(NODE_20, ['both.cjs'])).toBe('true\n'.repeat(entries.length));
});

test('the core imports its four libraries, and nothing else', () => {
  const { metafile } = buildSync({
    entryPoints: [join(packed.folder, 'node_modules/sealpack/dist/index.js')],
    bundle: true,
    packages: 'external',
    format: 'esm',
    write: false,
    metafile: true,
  });
  const imported = Object.values(metafile.outputs)[0].imports.map(
    ({ path }) => /^(?:@[^/]+\/)?[^/]+/.exec(path)[0],
  );
  expect(new Set(imported)).toEqual(new Set(['@noble/ciphers', '@noble/hashes', 'fflate', 'msgpackr']));
});

test('every export has TSDoc', () => {
  const files = Object.values(manifest.exports)
    .filter(({ types }) => types)
    .map(({ types }) => join(packed.folder, 'node_modules/sealpack', types));
  const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext });
  const checker = program.getTypeChecker();
  const exported = files.flatMap((file) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file))),
  );
  const bare = exported.filter(
    (symbol) =>
      (symbol.flags & ts.SymbolFlags.Alias
        ? checker.getAliasedSymbol(symbol)
        : symbol
      ).getDocumentationComment(checker).length === 0,
  );
  expect([exported.length > 50, bare.map(({ name }) => name)]).toEqual([true, []]);
});

test('two processes from one V8 snapshot draw different nonces', async () => {
  packed.write(
    'snapshot-entry.js',
    `import { startupSnapshot } from 'node:v8';
    import { Keyring, Serializer, toText } from 'sealpack';
    // Node cannot snapshot its WebCrypto objects, so the random bytes come from node:crypto.
    import { randomFillSync } from 'node:crypto';
    Object.defineProperty(globalThis, 'crypto', { value: { getRandomValues: randomFillSync } });
    const serializer = new Serializer({ keys: Keyring.parse('a:${'1'.repeat(64)}') });
    serializer.serializeSync(1);
    startupSnapshot.setDeserializeMainFunction(() => console.log(toText(serializer.serializeSync(1))));`,
  );
  buildSync({
    absWorkingDir: packed.folder,
    entryPoints: ['snapshot-entry.js'],
    outfile: 'snapshot.cjs',
    bundle: true,
    format: 'cjs',
    external: ['node:*'],
  });
  await packed.run(process.execPath, ['--snapshot-blob', 'blob', '--build-snapshot', 'snapshot.cjs']);
  const restored = () => packed.run(process.execPath, ['--snapshot-blob', 'blob']);
  const [first, second] = [await restored(), await restored()];
  expect([first.startsWith('nK'), first === second]).toEqual([true, false]);
});

describe.each([
  ['standard', false],
  ['experimental', true],
])('%s decorators', (dialect, experimentalDecorators) => {
  const source = `import { Keyring, Serializer, encrypted, field, generateKey, inspect, serializable, transient } from 'sealpack';
    class Base { @encrypted token = 'secret'; @transient cache?: string = 'cache'; }
    @serializable<Session>('Session', { afterRead: (session) => (session.cache = 'restored') })
    class Session extends Base {
      id = 1;
      #level = 0;
      @field get level() { return this.#level; }
      set level(value: number) { this.#level = value; }
      @encrypted accessor pin = 0;
      ${experimentalDecorators ? '' : '@encrypted'} #code = 'code';
      code() { return this.#code; }
    }
    const serializer = new Serializer({ keys: new Keyring([generateKey()]), allow: [Session] });
    const record = serializer.serializeSync(Object.assign(new Session(), { level: 2, pin: 3 }));
    const read = serializer.deserializeSync(record, { type: Session });
    // @ts-expect-error The result is typed as a Session.
    read.missing;
    console.log(JSON.stringify([inspect(record).classes, inspect(record).clear, read.token, read.cache, read.level, read.pin, read.code()]));`;
  const esbuild = (code, options) =>
    transformSync(code, {
      loader: 'ts',
      target: 'es2022',
      tsconfigRaw: { compilerOptions: { experimentalDecorators } },
      ...options,
    }).code;
  async function tsc(path) {
    packed.write(`${dialect}.ts`, source);
    await packed.run(path, [
      '--strict',
      '--target',
      'es2022',
      '--module',
      'nodenext',
      '--experimentalDecorators',
      String(experimentalDecorators),
      `${dialect}.ts`,
    ]);
    return readFileSync(join(packed.folder, `${dialect}.js`), 'utf8');
  }

  test.each([
    ['tsc 7', () => tsc(TSC)],
    ['tsc 5', () => tsc(tool('typescript5/bin/tsc'))],
    ['esbuild', () => esbuild(source)],
  ])('work under %s, minified too', async (_name, compile) => {
    const compiled = await compile();
    const minified = buildSync({
      stdin: { contents: compiled, resolveDir: packed.folder },
      bundle: true,
      minify: true,
      format: 'esm',
      write: false,
    }).outputFiles[0].text;
    for (const code of [compiled, minified]) {
      packed.write('compiled.js', code);
      const clear = {
        token: '[encrypted]',
        id: 1,
        level: 2,
        pin: '[encrypted]',
        ...(!experimentalDecorators && { '#code': '[encrypted]' }),
      };
      expect(JSON.parse(await packed.run(NODE_20, ['compiled.js']))).toEqual([
        ['Session'],
        clear,
        'secret',
        'restored',
        2,
        3,
        'code',
      ]);
    }
  });
});
