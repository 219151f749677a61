import { readFileSync } from 'node:fs';
import * as nodePath from 'node:path';
import * as nodeUrl from 'node:url';
import { sha256 } from '@noble/hashes/sha2.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import { SealpackError, usageError } from '../base/errors.js';
import { checkOptionNames } from '../base/option-checks.js';
import type { MaybePromise } from '../base/sync-or-async.js';
import type { KeyWrapper, ListingKeyProvider } from '../keys/key.js';
import { Keyring } from '../keys/keyring.js';
import {
  COOLDOWN_MS,
  REFRESH_OPTIONS,
  type RefreshOptions,
  RefreshingKeys,
} from '../keys/refreshing-keys.js';

/** Options of `keyFile`. */
export interface KeyFileOptions extends RefreshOptions {
  /** For a file of wrapped keys. Unwrapping takes a promise, so the Sync calls do not work with it. */
  wrapper?: KeyWrapper;
}

/**
 * Serves the keyring in a file, and follows it through edits, renames and symlink swaps.
 * A missing file throws here, at start-up, and so does an invalid one unless it is wrapped.
 * Later, the last good keyring serves until `maxStale`.
 */
export function keyFile(path: string | URL, options: KeyFileOptions = {}): ListingKeyProvider {
  checkOptionNames(options, [...REFRESH_OPTIONS, 'wrapper'], 'keyFile');
  if (typeof path !== 'string' && !(path instanceof URL))
    throw usageError('keyFile needs the path of a keyring.');
  const { wrapper, refreshEvery = 250, ...refresh } = options;
  const file = nodePath.resolve(path instanceof URL ? nodeUrl.fileURLToPath(path) : path);
  let last: { digest: string; keyring: Keyring } | undefined;

  // Reading by name each time needs no watcher, and no guess about how the file gets replaced.
  function load(): MaybePromise<Keyring> {
    const bytes = readKeyFile(file);
    try {
      const digest = bytesToHex(sha256(bytes));
      if (digest === last?.digest) return last.keyring;
      const keep = (keyring: Keyring): Keyring => (last = { digest, keyring }).keyring;
      return wrapper ? Keyring.unwrap(bytes, wrapper).then(keep) : keep(Keyring.parse(bytes));
    } finally {
      // A small file is read into Node's shared Buffer pool.
      bytes.fill(0);
    }
  }

  if (wrapper) readKeyFile(file);
  // A look at a local file is cheap, so every unknown id gets one, unless it might lead to a key service.
  return new RefreshingKeys(
    load,
    { ...refresh, refreshEvery },
    wrapper ? COOLDOWN_MS : 0,
    wrapper ? undefined : (load() as Keyring),
  );
}

export function readKeyFile(path: string): Uint8Array {
  try {
    return readFileSync(path);
  } catch (error) {
    // The path is left out, in case a keyring's text was passed in its place.
    const { code } = error as NodeJS.ErrnoException;
    const message = `The key file cannot be read (${code}). Check its path, or make one with "sealpack keys init".`;
    throw new SealpackError('ERR_KEY_PROVIDER', message, { cause: Object.assign(new Error(code), { code }) });
  }
}
