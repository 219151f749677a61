import { randomBytes } from 'node:crypto';
import { link, open, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';

export interface WriteOptions {
  /** Fail with EEXIST if the file exists. */
  exclusive?: boolean;
  /** Runs when the new content is on disk. It may throw to keep the old file. */
  beforeReplace?: () => Promise<void>;
}

/** The file that a path leads to, so that replacing it leaves a symbolic link in place. */
export function resolveLinks(path: string): Promise<string> {
  return realpath(path).catch(() => path);
}

/** Replaces a file in one step, at mode 0600. After a crash it has the old content or the new. */
export async function writeAtomically(
  path: string,
  content: Uint8Array | string | AsyncIterable<Uint8Array>,
  { exclusive, beforeReplace }: WriteOptions = {},
): Promise<void> {
  const target = await resolveLinks(path);
  const temporary = join(
    dirname(target),
    `.${basename(target).slice(0, 48)}.${randomBytes(6).toString('hex')}.tmp`,
  );
  const file = await open(temporary, 'wx', 0o600);
  try {
    try {
      // When root edits a service's file, the service must still be able to read it.
      const old = process.getuid?.() === 0 ? await stat(target).catch(() => undefined) : undefined;
      if (old) await file.chown(old.uid, old.gid);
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
  await syncFolder(dirname(target));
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
