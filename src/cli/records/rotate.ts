import { createReadStream } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import type { Command } from 'commander';
import { SealpackError, storageError } from '../../base/errors.js';
import { type RecordInput, peek } from '../../graph/views/record-input.js';
import { writeAtomically } from '../../node/atomic-write.js';
import { readRecordFile } from '../../node/record-file.js';
import { isStream, readFrames } from '../../stream/frames.js';
import { rotateStream } from '../../stream/stream.js';
import { type KeyOptions, type LoadedKeys, addSealingOptions, loadKeys } from '../key-options.js';
import { type OutputOptions, printError } from '../output.js';
import { Progress, interruption } from '../progress.js';
import { announceTarget, reportRotation } from '../rotation-report.js';
import {
  type TenantOptions,
  addTenantOptions,
  keysOfTenant,
  reportNothingToRotate,
  withTenant,
} from '../tenant-option.js';
import { savedRecord } from './saved-record.js';

interface Options extends KeyOptions, TenantOptions, OutputOptions {
  context?: string;
}

type Content = Uint8Array | string | AsyncIterable<Uint8Array>;

async function holdsStream(path: string): Promise<boolean> {
  const file = await open(path);
  try {
    return isStream((await file.read(new Uint8Array(32), 0, 32, 0)).buffer);
  } finally {
    await file.close();
  }
}

/** A record under a staged key is ahead of this machine, not behind it. */
async function isBehind({ serializer, provider }: LoadedKeys, record: RecordInput): Promise<boolean> {
  if (!(await serializer.needsRotation(record))) return false;
  const { keyId } = peek(record);
  // The key may have come into the file since the last look.
  await provider.keyById(keyId);
  return !serializer.isStaged(keyId);
}

/** The file's new content, or undefined if it needs none. */
async function rotated(
  keys: LoadedKeys,
  path: string,
  context: string | undefined,
): Promise<Content | undefined> {
  const { serializer } = keys;
  if (await holdsStream(path)) {
    for await (const { record } of readFrames(createReadStream(path), context, serializer.limits)) {
      if (await isBehind(keys, record)) return rotateStream(serializer, createReadStream(path), { context });
    }
    return undefined;
  }
  const { record, inSameForm } = savedRecord(await readRecordFile(path, serializer.limits));
  return (await isBehind(keys, record))
    ? inSameForm(await serializer.rotate(record, { context }))
    : undefined;
}

async function versionOf(path: string): Promise<string> {
  const { ino, size, mtimeNs } = await stat(path, { bigint: true });
  return `${ino} ${size} ${mtimeNs}`;
}

async function rotateFile(keys: LoadedKeys, path: string, context: string | undefined): Promise<boolean> {
  const version = await versionOf(path);
  const content = await rotated(keys, path, context);
  if (content === undefined) return false;
  await writeAtomically(path, content, {
    keepAccess: 0o777,
    async beforeReplace() {
      if ((await versionOf(path)) !== version)
        throw new SealpackError('ERR_STORAGE', 'The file changed meanwhile, and was left alone. Run again.');
    },
  });
  return true;
}

async function rotateFiles(keys: LoadedKeys, paths: string[], options: Options): Promise<void> {
  const target = announceTarget(options, keys.keyring);
  const signal = interruption();
  const progress = new Progress(paths.length, options);
  const result = { scanned: 0, rotated: 0, failed: 0 };
  for (const path of paths) {
    if (signal.aborted) break;
    try {
      if (await rotateFile(keys, path, options.context)) result.rotated++;
    } catch (error) {
      result.failed++;
      printError(options, storageError('Rotating', error), path);
    }
    progress.show(++result.scanned);
  }
  progress.end();
  await reportRotation(options, keys, target, result);
  signal.throwIfAborted();
}

async function rotate(paths: string[], options: Options): Promise<void> {
  const root = await loadKeys(options);
  await withTenant(root.serializer, undefined, options, async (tenant) => {
    if (tenant?.status.state === 'erased') return reportNothingToRotate(options);
    await rotateFiles(tenant ? keysOfTenant(root.serializer, tenant) : root, paths, options);
  });
}

export function addRotateCommand(program: Command): void {
  const command = program
    .command('rotate')
    .description('re-encrypt files with the current key; safe to interrupt')
    .argument('<file...>', 'records as bytes, text or documents, or streams')
    .option('--context <text>', 'the context that the files were written with')
    .action(rotate);
  addTenantOptions(addSealingOptions(command), 'SEALPACK_STORE_URL');
}
