// The libraries that are copied into dist/vendor/. package.json pins each to the version that is copied.
import { readFileSync } from 'node:fs';
import { build } from 'esbuild';

/** The packages in each copy. The file of the same name in scripts/ lists the exports that src/ may use. */
const COPIES = {
  'vendor/noble': ['@noble/ciphers', '@noble/hashes'],
  'vendor/noble-aes': ['@noble/ciphers'],
  'vendor/fflate': ['fflate'],
  'vendor/msgpackr': ['msgpackr'],
};

export const isCopy = (id) => Object.hasOwn(COPIES, id);

export const vendorPlugin = {
  name: 'vendor',
  resolveId(id) {
    if (id === 'msgpackr/index-no-eval') return 'vendor/msgpackr';
    if (id === 'fflate/browser') return 'vendor/fflate';
    if (id === '@noble/ciphers/aes.js') return 'vendor/noble-aes';
    return id.startsWith('@noble/') ? 'vendor/noble' : null;
  },
  // esbuild leaves out whole declarations that nothing uses, and never part of a function.
  async load(id) {
    if (!isCopy(id)) return null;
    const { outputFiles } = await build({
      entryPoints: [`scripts/${id}.js`],
      bundle: true,
      format: 'esm',
      target: 'es2022',
      legalComments: 'none',
      write: false,
    });
    return outputFiles[0].text;
  },
};

/** The name, version and licence of each package in a file, as comments that bundlers keep. */
export function noticeOf(chunk) {
  const notices = (COPIES[chunk] ?? []).map((name) => {
    const read = (file) => readFileSync(`node_modules/${name}/${file}`, 'utf8');
    return `/*! ${name} ${JSON.parse(read('package.json')).version}\n\n${read('LICENSE').trim()}\n*/`;
  });
  return notices.join('\n');
}
