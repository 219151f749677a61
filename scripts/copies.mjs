// noble is published as ES modules only, which Jest cannot require, so dist/cjs/ holds a CommonJS copy of it.
import { readFileSync } from 'node:fs';
import { buildSync } from 'esbuild';

const COPIED = ['@noble/ciphers', '@noble/hashes'];
const packageOf = (path) => COPIED.find((name) => path.startsWith(`${name}/`));

/** Where the copy of a module is below dist/cjs/, if it has one. */
export const copyOf = (specifier) => packageOf(specifier) && `vendor/${specifier}`;

/**
 * Each of these modules, joined with what it imports: between CommonJS files, every call in a cipher's rounds would
 * go through a getter. The notice has the package's version and licence.
 */
export function filesToCopy(specifiers) {
  return specifiers.filter(packageOf).map((specifier) => {
    const name = packageOf(specifier);
    const read = (file) => readFileSync(`node_modules/${name}/${file}`, 'utf8');
    const [{ text }] = buildSync({
      entryPoints: [specifier],
      bundle: true,
      format: 'esm',
      legalComments: 'none',
      preserveSymlinks: true,
      write: false,
    }).outputFiles;
    return {
      fileName: copyOf(specifier),
      code: text,
      notice: `/*! ${name} ${JSON.parse(read('package.json')).version}\n\n${read('LICENSE').trim()}\n*/\n`,
    };
  });
}
