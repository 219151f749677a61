import { createRequire } from 'node:module';
import { join } from 'node:path';
import { usageError } from '../base/errors.js';

// Optional peers are not there to be type-checked against.
// oxlint-disable-next-line typescript/no-explicit-any
export type Peer = any;

/** The first of these packages that is installed beside sealpack or in the current project. */
export function loadPeer(...names: string[]): { name: string; exports: Peer } {
  for (const name of names) {
    for (const from of [import.meta.url, join(process.cwd(), 'package.json')]) {
      try {
        return { name, exports: createRequire(from)(name) };
      } catch (error) {
        if (!/MODULE_NOT_FOUND|UNKNOWN_BUILTIN/.test(String((error as NodeJS.ErrnoException).code)))
          throw error;
      }
    }
  }
  throw usageError(`This needs one of these packages: ${names.join(', ')}. Install it with npm.`);
}
