// The earlier releases, built from git history, so that a loss shows beside them.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export const PREVIOUS = '1.1';
export const FIRST = '1.0';

const root = fileURLToPath(new URL('..', import.meta.url));

/** The folder of a release, or of this checkout. tsx runs in a process of its own, so that it slows no import here. */
export function folderOf(version) {
  if (!version) return root;
  const program = `import('./test/support/released.ts').then((it) => process.stdout.write(it.releasedFolder('${version}')))`;
  return execFileSync(process.execPath, ['--import=tsx', '-e', program], { cwd: root, encoding: 'utf8' });
}
