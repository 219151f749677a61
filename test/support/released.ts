// The releases that a fleet may still run during an upgrade, built from git history. They need a full clone,
// so `npm test` does not use them.
import { execFileSync } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  renameSync,
  symlinkSync,
  unlinkSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';

const root = fileURLToPath(new URL('../..', import.meta.url));

function compileEachFile(folder) {
  const sources = readdirSync(join(folder, 'src'), { recursive: true }).filter((name) =>
    name.endsWith('.ts'),
  );
  buildSync({
    entryPoints: sources.map((name) => join(folder, 'src', name)),
    outdir: join(folder, 'dist'),
    target: 'es2022',
  });
}

/** The release's own build, which makes the `dist` that was packed. */
function runItsBuild(folder) {
  const link = join(folder, 'node_modules');
  symlinkSync(join(root, 'node_modules'), link);
  execFileSync(process.execPath, ['scripts/build.mjs'], { cwd: folder });
  unlinkSync(link);
}

const RELEASES = {
  '1.0': { commit: '683b867', paths: [], build: compileEachFile },
  1.1: { commit: '82a3c84', paths: ['scripts'], build: runItsBuild },
};

/** The folder of a released package, with its `dist`. */
export function releasedFolder(version = '1.0') {
  const { commit, paths, build } = RELEASES[version];
  const cache = join(root, 'node_modules/.cache');
  const folder = join(cache, `sealpack-${commit}`);
  if (existsSync(folder)) return folder;
  mkdirSync(cache, { recursive: true });
  const draft = mkdtempSync(`${folder}-`);
  const input = execFileSync('git', ['archive', commit, 'src', 'package.json', 'tsconfig.json', ...paths], {
    cwd: root,
    maxBuffer: Infinity,
  });
  execFileSync('tar', ['-x', '-C', draft], { input });
  build(draft);
  renameSync(draft, folder);
  return folder;
}

/** Imports a file of a release's `dist`, such as `index.js` or `store/index.js`. */
export function released(file = 'index.js', version = '1.0') {
  return import(pathToFileURL(join(releasedFolder(version), 'dist', file)).href);
}
