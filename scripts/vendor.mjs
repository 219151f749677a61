// The libraries that are copied into dist/vendor/. package.json pins each to the version that is copied.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

/** The packages in each file. */
const PACKAGES = {
  'vendor/noble': ['@noble/ciphers', '@noble/hashes'],
  'vendor/noble-aes': ['@noble/ciphers'],
  'vendor/fflate': ['fflate'],
  'vendor/msgpackr': ['msgpackr'],
};

/** Imports that go through the file of that name in scripts/, which lists the exports that src/ may use. */
const FRONTS = {
  '@noble/ciphers/aes.js': 'vendor/noble-aes',
  'fflate/browser': 'vendor/fflate',
  'msgpackr/index-no-eval': 'vendor/msgpackr',
};

const isFront = (id) => Object.values(FRONTS).includes(id);

export const vendorPlugin = {
  name: 'vendor',
  resolveId(id) {
    if (Object.hasOwn(FRONTS, id)) return FRONTS[id];
    return id.startsWith('@noble/') ? fileURLToPath(import.meta.resolve(id)) : null;
  },
  async load(id) {
    if (!isFront(id)) return null;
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

/** The file that a module goes into, if it is a library's. */
export function vendorChunkOf(id) {
  if (isFront(id)) return id;
  return /[\\/]node_modules[\\/]@noble[\\/]/.test(id) ? 'vendor/noble' : undefined;
}

/** The name, version and licence of each package in a file, as comments that bundlers keep. */
export function noticeOf(chunk) {
  const notices = (PACKAGES[chunk] ?? []).map((name) => {
    const read = (file) => readFileSync(`node_modules/${name}/${file}`, 'utf8');
    return `/*! ${name} ${JSON.parse(read('package.json')).version}\n\n${read('LICENSE').trim()}\n*/`;
  });
  return notices.join('\n');
}
