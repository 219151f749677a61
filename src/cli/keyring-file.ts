// Edits of a keyring file that leave its comments and layout alone.
import { open, rm } from 'node:fs/promises';
import { SealpackError, storageError } from '../base/errors.js';
import { sleep } from '../base/timers.js';
import { type KeyringEntry, decodeText, parseEntries } from '../keys/keyring-text.js';
import { resolveLinks, writeAtomically } from '../node/atomic-write.js';
import { readKeyFile } from '../node/key-file.js';

const LOCK_WAIT_MS = 15_000;

export interface KeyringFile {
  text: string;
  entries: KeyringEntry[];
}

export function readKeyringFile(path: string): KeyringFile {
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
export async function editKeyringFile(path: string, edit: (file: KeyringFile) => string): Promise<void> {
  const lock = `${await resolveLinks(path)}.lock`;
  try {
    await acquire(lock);
    try {
      const edited = edit(readKeyringFile(path));
      // Throws rather than write a keyring that would not load.
      parseEntries(edited);
      await writeAtomically(path, edited);
    } finally {
      await rm(lock, { force: true });
    }
  } catch (cause) {
    throw storageError('Editing the keyring', cause);
  }
}

function lineStart(text: string, position: number): number {
  return position === 0 ? 0 : text.lastIndexOf('\n', position - 1) + 1;
}

export function withEntryFirst({ text, entries }: KeyringFile, entry: string): string {
  const { start } = entries[0]!;
  const before = text.slice(lineStart(text, start), start);
  // After NAME= or a quote, the keyring is one value and must stay on its line.
  const separator = before.trim() === '' ? `${text.includes('\r\n') ? '\r\n' : '\n'}${before}` : ',';
  return text.slice(0, start) + entry + separator + text.slice(start);
}

export function withoutEntry({ text }: KeyringFile, { start, end }: KeyringEntry): string {
  const before = text.slice(0, start);
  const after = text.slice(end);
  if (/^[ \t]*,/.test(after)) return before + after.replace(/^[ \t]*,[ \t]*/, '');
  const line = lineStart(text, start);
  if (before.slice(line).trim() === '') return before.slice(0, line) + after.replace(/^[ \t]*(?:\r?\n)?/, '');
  return before.replace(/,[ \t]*$/, '') + after;
}
