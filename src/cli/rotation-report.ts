// What every rotation tells the operator: the key that it moves to, and what it did.
import { noActiveKey, writingEntry } from '../keys/keyring-text.js';
import type { RotationProgress } from '../store/rotation.js';
import type { KeyList, LoadedKeys } from './key-options.js';
import { EXIT, type OutputOptions, print, printNotice } from './output.js';

export interface RotationTarget {
  keyId: string;
  staged: KeyList;
}

/** Call it before the first record moves. Under --json, the key belongs in the result. */
export function announceTarget(options: OutputOptions, keyring: KeyList): RotationTarget {
  const writer = writingEntry(keyring);
  if (!writer) throw noActiveKey();
  if (!options.json) printNotice(options, 'SEALPACK_ROTATING', `Re-encrypting with key ${writer.id}.`);
  const staged = keyring.filter((key) => !writingEntry([key]));
  for (const key of staged) {
    const { id, activeFrom } = key;
    const outlook =
      keyring.indexOf(key) < keyring.indexOf(writer)
        ? 'To re-encrypt with it, run this again after that.'
        : `It will not become current even then, because ${writer.id} comes before it in the keyring.`;
    const message = `Key ${id} is still staged, until ${activeFrom!.toISOString()}. ${outlook}`;
    printNotice(options, 'SEALPACK_KEY_STAGED', message, { id, activeFrom });
  }
  return { keyId: writer.id, staged };
}

export async function reportRotation(
  options: OutputOptions,
  { provider }: LoadedKeys,
  target: RotationTarget,
  { scanned, rotated, failed }: RotationProgress,
): Promise<void> {
  print(options, { scanned, rotated, failed, ...target }, [
    `${scanned} scanned, ${rotated} rotated, ${failed} failed`,
  ]);
  if (failed > 0) process.exitCode = EXIT.failed;
  const { id } = await provider.currentKey();
  if (id !== target.keyId) {
    const message = `Key ${id} took over from ${target.keyId} during the run. Run this again to re-encrypt the rest.`;
    printNotice(options, 'SEALPACK_KEY_CHANGED', message, { id });
  }
}
