// The release that a fleet may still run during an upgrade, built from git history. It needs a full clone,
// so `npm test` does not use it.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';

const COMMIT = '683b867';
const root = fileURLToPath(new URL('../..', import.meta.url));

/** The folder of the released package, with its `dist`. */
export function releasedFolder() {
  const cache = join(root, 'node_modules/.cache');
  const folder = join(cache, `sealpack-${COMMIT}`);
  if (existsSync(folder)) return folder;
  mkdirSync(cache, { recursive: true });
  const draft = mkdtempSync(`${folder}-`);
  const input = execFileSync('git', ['archive', COMMIT, 'src', 'package.json', 'tsconfig.json'], {
    cwd: root,
  });
  execFileSync('tar', ['-x', '-C', draft], { input });
  const sources = readdirSync(join(draft, 'src'), { recursive: true }).filter((name) => name.endsWith('.ts'));
  buildSync({
    entryPoints: sources.map((name) => join(draft, 'src', name)),
    outdir: join(draft, 'dist'),
    target: 'es2022',
  });
  renameSync(draft, folder);
  return folder;
}

/** Imports a file of the released `dist`, such as `index.js` or `store/index.js`. */
export function released(file = 'index.js') {
  return import(pathToFileURL(join(releasedFolder(), 'dist', file)).href);
}
