import { randomBytes } from 'node:crypto';
import type { Stats } from 'node:fs';
import { type FileHandle, link, open, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import * as nodePath from 'node:path';
import { SealpackError } from '../base/errors.js';

export interface WriteOptions {
  /** Fail with EEXIST if the file exists. */
  exclusive?: boolean;
  /** Keeps the old file's owner, its group, and those of its permissions that are in this mask. */
  keepAccess?: number;
  /** Runs when the new content is on disk. It may throw to keep the old file. */
  beforeReplace?: () => Promise<void>;
}

/** The file that a path leads to, so that replacing it leaves a symbolic link in place. */
export function resolveLinks(path: string): Promise<string> {
  return realpath(path).catch(() => path);
}

/** Replaces a file in one step, by default at mode 0600. After a crash it has the old content or the new. */
export async function writeAtomically(
  path: string,
  content: Uint8Array | string | AsyncIterable<Uint8Array>,
  { exclusive, keepAccess, beforeReplace }: WriteOptions = {},
): Promise<void> {
  const target = await resolveLinks(path);
  const temporary = nodePath.join(
    nodePath.dirname(target),
    `.${nodePath.basename(target).slice(0, 48)}.${randomBytes(6).toString('hex')}.tmp`,
  );
  const file = await open(temporary, 'wx', 0o600);
  try {
    try {
      if (keepAccess !== undefined) await copyAccess(await stat(target), file, keepAccess);
      else if (process.getuid?.() === 0) await keepOwner(target, file);
      await writeFile(file, content);
      await file.sync();
    } finally {
      await file.close();
    }
    await beforeReplace?.();
    await (exclusive ? link(temporary, target) : rename(temporary, target));
  } finally {
    await rm(temporary, { force: true });
  }
  await syncFolder(nodePath.dirname(target));
}

/** When root writes a service's file, the service must still be able to read it. */
async function keepOwner(target: string, file: FileHandle): Promise<void> {
  const old = await stat(target).catch(() => undefined);
  if (old) await file.chown(old.uid, old.gid);
}

/** Throws rather than lock out a reader, or hand a group's access to another group. */
async function copyAccess(old: Stats, file: FileHandle, mask: number): Promise<void> {
  const mode = old.mode & mask;
  const fresh = await file.stat();
  // Some file systems refuse these calls, and give every file the same owner and mode.
  if (fresh.uid !== old.uid || fresh.gid !== old.gid) {
    await file.chown(old.uid, old.gid).catch((cause: unknown) => {
      const groupIsLikeOthers = ((mode >> 3) & 0o7) === (mode & 0o7);
      if (fresh.uid === old.uid && groupIsLikeOthers) return;
      const message = `The file was left alone, because its owner and group (${old.uid}:${old.gid}) cannot be kept. Run this as root, or as that owner while in that group.`;
      throw new SealpackError('ERR_STORAGE', message, { cause });
    });
  }
  if ((fresh.mode & 0o777) !== mode) await file.chmod(mode);
}

async function syncFolder(path: string): Promise<void> {
  // Windows cannot open a folder to sync it.
  if (process.platform === 'win32') return;
  const folder = await open(path, 'r');
  try {
    await folder.sync();
  } finally {
    await folder.close();
  }
}
