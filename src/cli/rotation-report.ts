// What every rotation tells the operator: the key that it moves to, and what it did.
import { invalidKey } from '../keys/key.js';
import { writingEntry } from '../keys/keyring-text.js';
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
  if (!writer) throw invalidKey('Keyring', 'no key is active yet');
  if (!options.json) printNotice(options, 'SEALPACK_ROTATING', `Rotating to key ${writer.id}.`);
  const staged = keyring.filter((key) => !writingEntry([key]));
  for (const key of staged) {
    const { id, activeFrom } = key;
    const outlook =
      keyring.indexOf(key) < keyring.indexOf(writer)
        ? 'To move records to it, rotate again after that.'
        : `It will not write even then, because ${writer.id} stands before it in the keyring.`;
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
    const message = `Key ${id} took over from ${target.keyId} during the run. Rotate again to move the rest to it.`;
    printNotice(options, 'SEALPACK_KEY_CHANGED', message, { id });
  }
}
