import { readFile, stat } from 'node:fs/promises';
import * as nodeUrl from 'node:url';
import { storageError } from '../base/errors.js';
import { type Limits, limitError } from '../base/limits.js';
import { type DeserializeOptions, type SerializeOptions, checkSerializer } from '../serializer-options.js';
import type { Serializer } from '../serializer.js';
import { writeAtomically } from './atomic-write.js';

/** Writes a value's record to a file: atomically, synced, at mode 0600. */
export async function saveFile(
  serializer: Serializer,
  path: string | URL,
  value: unknown,
  options?: SerializeOptions,
): Promise<void> {
  checkSerializer(serializer, 'saveFile');
  const record = await serializer.serialize(value, options);
  try {
    await writeAtomically(path instanceof URL ? nodeUrl.fileURLToPath(path) : path, record);
  } catch (cause) {
    throw storageError('Writing the file', cause);
  }
}

/** Reads the record in a file. A missing file is `ERR_STORAGE`, with `cause.code` set to `ENOENT`. */
export async function loadFile<T = unknown>(
  serializer: Serializer,
  path: string | URL,
  options?: DeserializeOptions<T>,
): Promise<T> {
  checkSerializer(serializer, 'loadFile');
  return serializer.deserialize(await readRecordFile(path, serializer.limits), options);
}

export async function readRecordFile(path: string | URL, limits: Limits): Promise<Uint8Array> {
  try {
    // Text and documents are larger than their record.
    if ((await stat(path)).size > 4 * limits.maxBytes) throw limitError('maxBytes', limits);
    return await readFile(path);
  } catch (cause) {
    throw storageError('Reading the file', cause);
  }
}
