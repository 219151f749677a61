// Replaces a keyring file: under a lock, atomically, and with its owner and group.
import { open, rm, stat } from 'node:fs/promises';
import { SealpackError, storageError } from '../../base/errors.js';
import { sleep } from '../../base/timers.js';
import { decodeText, parseEntries } from '../../keys/keyring-text.js';
import { resolveLinks, writeAtomically } from '../../node/atomic-write.js';
import { readKeyFile } from '../../node/key-file.js';
import type { KeyringText } from './keyring-edits.js';
import { type OutputOptions, printNotice } from '../output.js';

const LOCK_WAIT_MS = 15_000;
const OWNER_AND_GROUP = 0o770;
const OTHERS_READ = 0o004;

export function readKeyringFile(path: string): KeyringText {
  const text = decodeText(readKeyFile(path));
  return { text, entries: parseEntries(text) };
}

/** A lock is never broken by a guess that its holder has died: a wrong guess would lose a key. */
async function acquire(lock: string): Promise<void> {
  for (
    const deadline = Date.now() + LOCK_WAIT_MS;
    Date.now() < deadline;
    await sleep(10 + 40 * Math.random())
  ) {
    try {
      return await (await open(lock, 'wx', 0o600)).close();
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    }
  }
  throw new SealpackError('ERR_STORAGE', `Another edit holds ${lock}. If none is running, delete that file.`);
}

/** Reads, edits and replaces the file under a lock. `edit` does no slow work, so the lock is brief. */
export async function editKeyringFile(
  path: string,
  output: OutputOptions,
  edit: (keyring: KeyringText) => string,
): Promise<void> {
  const lock = `${await resolveLinks(path)}.lock`;
  try {
    await acquire(lock);
    try {
      const edited = edit(readKeyringFile(path));
      const { mode } = await stat(path);
      await writeAtomically(path, edited, { keepAccess: OWNER_AND_GROUP });
      // Windows reports every file as readable by all.
      if (mode & OTHERS_READ && process.platform !== 'win32') {
        const message =
          'Every user could read this keyring. Now only its owner and group can: check that your application is one of them.';
        printNotice(output, 'SEALPACK_KEYRING_WAS_OPEN', message);
      }
    } finally {
      await rm(lock, { force: true });
    }
  } catch (cause) {
    throw storageError('Editing the keyring', cause);
  }
}

export function changedMeanwhile(): SealpackError {
  return new SealpackError('ERR_STORAGE', 'The keyring changed meanwhile, and was left alone. Run again.');
}
