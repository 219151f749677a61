// noble is published as ES modules only, which Jest cannot require, so dist/cjs/ holds a CommonJS copy of it.
import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { buildSync } from 'esbuild';

const COPIED = ['@noble/ciphers', '@noble/hashes'];
const packageOf = (path) => COPIED.find((name) => path.startsWith(`${name}/`));

/** Where the copy of a module is below dist/cjs/, if it has one. */
export const copyOf = (specifier) => packageOf(specifier) && `vendor/${specifier}`;

/** These modules and all that they import, each with its package's version and licence as a comment. */
export function filesToCopy(specifiers) {
  const { metafile } = buildSync({
    entryPoints: specifiers.filter(packageOf),
    bundle: true,
    format: 'esm',
    outdir: 'unused',
    write: false,
    metafile: true,
    preserveSymlinks: true,
  });
  return Object.keys(metafile.inputs).map((path) => {
    const specifier = posix.relative('node_modules', path);
    const name = packageOf(specifier);
    const read = (file) => readFileSync(`node_modules/${name}/${file}`, 'utf8');
    return {
      fileName: copyOf(specifier),
      code: readFileSync(path, 'utf8'),
      notice: `/*! ${name} ${JSON.parse(read('package.json')).version}\n\n${read('LICENSE').trim()}\n*/\n`,
    };
  });
}
