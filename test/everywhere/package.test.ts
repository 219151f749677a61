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
/** The Drizzle adapter alone imports its peer as it loads. test/stacks and test/orms load it. */
const standalone = entries.filter((name) => name !== 'sealpack/drizzle');
const installed = join(packed.folder, 'node_modules/sealpack');

/** The text of each built file of an installed package, by its path. */
function filesIn(folder) {
  const names = readdirSync(join(folder, 'dist'), { recursive: true })
    .filter((name) => /\.[jt]s$/.test(name))
    .map((name) => `dist/${name}`);
  return Object.fromEntries(names.toSorted().map((name) => [name, readFileSync(join(folder, name), 'utf8')]));
}

test.for([
  ['the tarball', packed],
  ['a git URL', cloned],
])("the README's marked class and the command line work from %s", async ([, { write, run }]) => {
  const [, example] = blocksOf('README.md', 'ts');
  write('readme.ts', example);
  await run(TSC, ['--strict', '--target', 'es2022', '--module', 'nodenext', 'readme.ts']);
  const SEALPACK_KEYS = await run('npx', ['--no', 'sealpack', 'keygen']);
  expect(await run(NODE_20, ['readme.js'], { env: { SEALPACK_KEYS } })).toBe(promisedOutput(example));
});

test('publint and are-the-types-wrong pass', async () => {
  expect(await output(tool('.bin/publint'), ['run', packed.tarball, '--strict'])).toMatch(/All good/);
  const report = await packed.run(tool('.bin/attw'), ['--profile', 'strict', packed.tarball]);
  for (const text of ['No problems found', 'node10', ...entries]) expect(report).toContain(text);
});

test.for([
  ['Node 20', NODE_20],
  ['Node 22', tool('node22/bin/node')],
  ['Bun', tool('.bin/bun')],
  ['Deno', tool('.bin/deno'), 'run', '--allow-read', '--allow-env'],
])(
  'on %s, import and require give one copy, with no optional peer installed',
  async ([, command, ...flags]) => {
    expect(
      readdirSync(join(packed.folder, 'node_modules')).filter((name) =>
        Object.keys(manifest.peerDependencies).some((peer) => peer.split('/')[0] === name),
      ),
    ).toEqual([]);
    packed.write(
      'both.cjs',
      `for (const name of ${JSON.stringify(standalone)}) {
    const required = require(name);
    import(name).then((imported) => console.log(Object.keys(required).length > 0 && Object.keys(imported).every((key) => imported[key] === required[key])));
  }`,
    );
    const env = { NO_COLOR: '1', DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
    expect(await packed.run(command, [...flags, 'both.cjs'], { env })).toBe(
      'true\n'.repeat(standalone.length),
    );
  },
);

/** Bundles these entry points with their dependencies. Gives the code, the files in it, and what it still imports. */
function bundleOf(names, options) {
  const { metafile, outputFiles, warnings } = buildSync({
    absWorkingDir: packed.folder,
    stdin: {
      contents: names.map((name, index) => `export * as e${index} from '${name}';`).join(''),
      resolveDir: packed.folder,
    },
    bundle: true,
    minifyWhitespace: true,
    format: 'esm',
    write: false,
    metafile: true,
    ...options,
  });
  expect(warnings).toEqual([]);
  const outside = Object.values(metafile.outputs).flatMap((file) => file.imports.map(({ path }) => path));
  return { code: outputFiles[0].text, files: Object.keys(metafile.inputs).join('\n'), outside };
}

const MAKES_CODE = /\b(?:Function|eval)\(/;
const forNode = ['node', 'wrappers', 'express-session', 'config'].map((name) => `sealpack/${name}`);

test.for([
  ['a browser', { platform: 'browser' }],
  ['Workers', { platform: 'node', conditions: ['workerd'] }],
  ["Next.js's edge runtime", { platform: 'node', conditions: ['edge-light'] }],
  ['an unknown runtime', { platform: 'neutral', mainFields: ['main'] }],
])('a bundle for %s imports nothing of Node, and makes no code from a string', ([, options]) => {
  const { code, outside } = bundleOf(
    standalone.filter((name) => !forNode.includes(name)),
    options,
  );
  expect([outside, MAKES_CODE.test(code)]).toEqual([[], false]);
});

test("a bundle for Node has Node's zlib and AES, and no addon", () => {
  const { code, files, outside } = bundleOf(['sealpack'], { platform: 'node' });
  expect(outside.toSorted()).toEqual(['node:crypto', 'node:zlib']);
  expect(files).not.toMatch(/fflate|aes\.js|msgpackr-extract/);
  expect(MAKES_CODE.test(code)).toBe(false);
});

test('Node runs the installed packages, with the addon, and loads neither fflate nor the AES of noble', async () => {
  packed.write(
    'loaded.js',
    `import { Session } from 'node:inspector';
    const session = new Session();
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => console.log(params.url));
    session.post('Debugger.enable');
    const { Keyring, Serializer, generateKey } = await import('sealpack');
    const serializer = new Serializer({ keys: new Keyring([generateKey()]), suite: 'xaes-256-gcm' });
    console.log(serializer.deserializeSync(serializer.serializeSync('it works', { compress: true })));`,
  );
  const loaded = await packed.run(NODE_20, ['loaded.js']);
  for (const text of ['node_modules/@noble/ciphers/chacha.js', 'node_modules/msgpackr-extract/', 'it works'])
    expect(loaded).toContain(text);
  expect(loaded).not.toMatch(/fflate|ciphers\/aes\.js|vendor|no-eval/);
});

test('Deno needs no permission to load sealpack', async () => {
  packed.write('bare.js', "import { Serializer } from 'sealpack'; console.log(Serializer.name);");
  const env = { DENO_NO_UPDATE_CHECK: '1' };
  expect(await packed.run(tool('.bin/deno'), ['run', '--no-prompt', 'bare.js'], { env })).toBe(
    'Serializer\n',
  );
});

test.for(['dist', 'dist/cjs'])('all entry points in %s share one copy of the core', (folder) => {
  const holders = Object.entries(filesIn(installed)).filter(
    ([name, text]) =>
      name.endsWith('.js') &&
      name.startsWith('dist/cjs/') === (folder === 'dist/cjs') &&
      /class SealpackError\b/.test(text),
  );
  expect(holders.map(([name]) => name)).toEqual([`${folder}/shared/core.js`]);
});

test('a stack trace has the names of the source, and each line stands under its file', async () => {
  packed.write(
    'trace.js',
    `import { Keyring } from 'sealpack';
    try { Keyring.fromEnv('NOT_SET'); } catch (error) { console.log(error.stack); }`,
  );
  const trace = await packed.run(NODE_20, ['trace.js']);
  const [, line] = /^SealpackError: [^]*at Keyring\.fromEnv \(.*dist\/shared\/core\.js:(\d+)/.exec(trace);
  const files = filesIn(installed);
  const above = files['dist/shared/core.js'].split('\n').slice(0, Number(line));
  expect(above.findLast((text) => text.startsWith('// src/'))).toBe('// src/keys/keyring.ts');
  // Rollup adds $1 to a name that two joined files use, and a class would show it to users.
  expect(Object.values(files).flatMap((text) => text.match(/\bclass \w+\$\d/g) ?? [])).toEqual([]);
});

// It also fails for a source file that no entry point reaches.
test('the build keeps every branch of the source', () => {
  function branchesIn(texts) {
    const counts = {};
    for (const text of texts) {
      const { code } = transformSync(text, { loader: 'ts', minifyWhitespace: true });
      for (const [word] of code.matchAll(/\b(?:if|throw|return)\b|&&|\|\||\?/g))
        counts[word] = (counts[word] ?? 0) + 1;
    }
    return counts;
  }
  const sources = readdirSync(join(root, 'src'), { recursive: true })
    .filter((name) => /(?<!\.d)\.ts$/.test(name))
    .map((name) => readFileSync(join(root, 'src', name), 'utf8'));
  const built = Object.entries(filesIn(installed))
    .filter(([name]) => /^dist\/(?!cjs).*\.js$/.test(name))
    .map(([, text]) => text);
  expect(branchesIn(built)).toEqual(branchesIn(sources));
});

test('dependencies have ordinary ranges', () => {
  expect(Object.values(manifest.dependencies).filter((range) => !range.startsWith('^'))).toEqual([]);
});

test('only the CommonJS build holds copies, of noble alone, each with its version and licence', () => {
  const copies = Object.entries(filesIn(installed)).filter(([name]) => name.includes('vendor'));
  expect(copies.length).toBeGreaterThan(0);
  for (const [file, text] of copies) {
    const [, name] = /^dist\/cjs\/vendor\/(@noble\/\w+)\//.exec(file);
    const read = (path) => readFileSync(join(root, 'node_modules', name, path), 'utf8');
    expect(text).toContain(
      `/*! ${name} ${JSON.parse(read('package.json')).version}\n\n${read('LICENSE').trim()}\n*/`,
    );
  }
});

test('a build from a fresh clone gives the same files as the tarball', () => {
  const [ours, theirs] = [installed, join(cloned.folder, 'node_modules/sealpack')].map(filesIn);
  expect(Object.keys(ours)).toEqual(Object.keys(theirs));
  expect(Object.keys(ours).filter((name) => ours[name] !== theirs[name])).toEqual([]);
});

test('every export has TSDoc', () => {
  const files = Object.values(manifest.exports)
    .filter(({ types }) => types)
    .map(({ types }) => join(installed, types.default));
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
      @field id = 1;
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
