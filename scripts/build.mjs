// Builds dist/ from src/. docs/toolchains.md says what is in it, and why.
import { execFileSync } from 'node:child_process';
import { chmodSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { bundle } from './bundle.mjs';
import { writeDeclarations } from './declarations.mjs';
import { removeUnsaved, save } from './save.mjs';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const manifest = JSON.parse(readFileSync('package.json', 'utf8'));

/** `./dist/store/index.js` is the entry `store/index`, and comes from src/store/index.ts. */
const entryOf = (path) => /dist\/(.*)\.js$/.exec(path)[1];
const libraries = Object.values(manifest.exports)
  .filter((conditions) => conditions.default)
  .map((conditions) => entryOf(conditions.default));
const command = entryOf(manifest.bin.sealpack);
const { imports } = manifest;
const [forNode, portable] = ['node', 'default'].map((name) => entryOf(imports['#platform'][name]));

const compiled = mkdtempSync(join(tmpdir(), 'sealpack-build-'));
try {
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--outDir', compiled], {
    stdio: 'inherit',
  });
  await bundle(compiled, { libraries: [...libraries, portable], others: [command, forNode], imports });
  writeDeclarations(compiled, libraries);
  save('dist/cjs/package.json', '{ "type": "commonjs" }\n');
  removeUnsaved('dist');
  chmodSync(manifest.bin.sealpack, 0o755);
} catch (error) {
  // tsc has printed its own errors.
  if (!error.status) throw error;
  process.exitCode = error.status;
} finally {
  rmSync(compiled, { recursive: true, force: true });
}
