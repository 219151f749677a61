// Joins tsc's modules into a few files, because Node spends more time on finding a module than on running it.
// Rollup leaves names, comments and statements as they are, so dist/ reads like src/.
import { isAbsolute, join, posix, relative, sep } from 'node:path';
import { transform } from 'esbuild';
import { rollup } from 'rollup';
import { copyOf, filesToCopy } from './copies.mjs';
import { save } from './save.mjs';

/** The entries and all that they import, directly or not. */
function reachedFrom(entries, importsOf) {
  const reached = new Set(entries);
  for (const id of reached) for (const imported of importsOf(id)) reached.add(imported);
  return reached;
}

/** All that `sealpack` itself imports goes into one file, which every entry point shares. */
function chunkChooser(coreEntry) {
  let core;
  return (id, { getModuleInfo }) => {
    core ??= reachedFrom([coreEntry], (module) => getModuleInfo(module).importedIds);
    return core.has(id) && id !== coreEntry ? 'shared/core' : undefined;
  };
}

/** The path below src/ that a compiled module came from. */
function sourceOf(compiled, id) {
  return relative(compiled, id).replaceAll(sep, '/').replace(/\.js$/, '.ts');
}

/** Code that some entry points share is named for its folder in src/, so that a stack trace says where to look. */
function fileNameOf(compiled, { name, moduleIds }) {
  if (name.includes('/')) return '[name].js';
  const [folder] = sourceOf(compiled, moduleIds.at(-1)).split('/');
  return `shared/${folder}.js`;
}

/** Puts the name of each source file above its code. */
function sourceHeadings(compiled) {
  return {
    name: 'source-headings',
    renderChunk(code, { modules }) {
      let headed = code;
      for (const [id, module] of Object.entries(modules)) {
        if (!module.code) continue;
        headed = headed.replace(module.code, () => `// src/${sourceOf(compiled, id)}\n${module.code}`);
      }
      return headed;
    },
  };
}

/** Jest's jsdom environment hides these two globals. */
const TEXT_CODECS = `
const { TextDecoder, TextEncoder } =
  globalThis.TextDecoder && globalThis.TextEncoder ? globalThis : process.getBuiltinModule('node:util');`;

async function asCommonJs(sourcefile, source) {
  const { code, warnings } = await transform(source, {
    sourcefile,
    format: 'cjs',
    platform: 'node',
    banner: `'use strict';${/Text(?:En|De)coder/.test(source) ? TEXT_CODECS : ''}`,
    // Jest cannot run import() in its default mode.
    supported: { 'dynamic-import': false },
  });
  if (warnings.length > 0) throw new Error(`${sourcefile} as CommonJS: ${warnings[0].text}`);
  return code;
}

/** The CommonJS build takes the `default` of each of the package's `imports`, which suits Jest's jsdom too. */
function targetForRequire(specifier, imports) {
  const copy = copyOf(specifier);
  return copy ? `./dist/${copy}` : (imports[specifier]?.default ?? specifier);
}

function withImportsForRequire({ fileName, code, imports: specifiers }, imports) {
  return specifiers.reduce((text, specifier) => {
    const target = targetForRequire(specifier, imports);
    const path = target.startsWith('./dist/')
      ? `./${posix.relative(posix.dirname(`dist/${fileName}`), target)}`
      : target;
    return text.replaceAll(`from '${specifier}';`, `from '${path}';`);
  }, code);
}

/** Writes the entries as ES modules to dist/, and `libraries` also as CommonJS to dist/cjs/. */
export async function bundle(compiled, { libraries, others, imports }) {
  const input = Object.fromEntries(
    [...libraries, ...others].map((entry) => [entry, join(compiled, `${entry}.js`)]),
  );
  const graph = await rollup({
    input,
    plugins: [
      sourceHeadings(compiled),
      { name: 'other-packages', resolveId: (id) => (id.startsWith('.') || isAbsolute(id) ? null : false) },
    ],
    // Rollup can take a field for a constant when it is not, and would then delete a live branch.
    treeshake: false,
    // An entry exports what its source does, and nothing that other files need from it.
    preserveEntrySignatures: 'strict',
    onwarn(warning) {
      throw new Error(warning.message);
    },
  });
  const { output } = await graph.generate({
    format: 'es',
    manualChunks: chunkChooser(input.index),
    chunkFileNames: (chunk) => fileNameOf(compiled, chunk),
    minifyInternalExports: false,
    hoistTransitiveImports: false,
  });
  const chunks = new Map(output.map((chunk) => [chunk.fileName, chunk]));
  const forRequire = reachedFrom(
    libraries.map((entry) => `${entry}.js`),
    (name) =>
      [...chunks.get(name).imports, ...chunks.get(name).dynamicImports].filter((id) => chunks.has(id)),
  );
  for (const { fileName, code } of output) save(join('dist', fileName), code);
  const required = output.filter(({ fileName }) => forRequire.has(fileName));
  for (const chunk of required) {
    const code = withImportsForRequire(chunk, imports);
    save(join('dist/cjs', chunk.fileName), await asCommonJs(chunk.fileName, code));
  }
  for (const { fileName, code, notice } of filesToCopy([
    ...new Set(required.flatMap((chunk) => chunk.imports)),
  ]))
    save(join('dist/cjs', fileName), notice + (await asCommonJs(fileName, code)));
}
