import { createRequire } from 'node:module';
import { join } from 'node:path';
import { usageError } from '../base/errors.js';

// Optional peers are not there to be type-checked against.
// oxlint-disable-next-line typescript/no-explicit-any
export type Peer = any;

/** Below these, redis has no promises, and pg waits for ever on a connection. */
const OLDEST: Record<string, string> = { redis: '4.0.0', pg: '8.0.3' };

/** The first of these packages that is installed beside sealpack or in the current project, and is not too old. */
export function loadPeer(...names: string[]): { name: string; exports: Peer } {
  let tooOld = '';
  for (const name of names) {
    for (const from of [import.meta.url, join(process.cwd(), 'package.json')]) {
      const oldest = OLDEST[name];
      const version: string | undefined = oldest && load(`${name}/package.json`, from)?.version;
      if (version && version.localeCompare(oldest!, 'en', { numeric: true }) < 0) {
        tooOld = ` The installed ${name} ${version} is too old.`;
        continue;
      }
      const exports = load(name, from);
      if (exports) return { name, exports };
    }
  }
  const choices = names.map((name) => (OLDEST[name] ? `${name} ${OLDEST[name]} or later` : name));
  throw usageError(`This needs one of these packages: ${choices.join(', ')}.${tooOld} Install it with npm.`);
}

function load(name: string, from: string): Peer {
  try {
    return createRequire(from)(name);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (/MODULE_NOT_FOUND|UNKNOWN_BUILTIN|PATH_NOT_EXPORTED/.test(String(code))) return undefined;
    throw error;
  }
}
