// Where commands get keys: from a file or a variable, never from an argument, which other users can see.
import { statSync } from 'node:fs';
import { type Command, Option } from 'commander';
import { usageError } from '../base/errors.js';
import { keyringSourceOf } from '../config/config.js';
import { SUITES, type SuiteName } from '../crypto/suites.js';
import type { KeyProvider, KeyWrapper } from '../keys/key.js';
import { UNQUOTED_HINT, decodeText, parseEntries } from '../keys/keyring-text.js';
import { Keyring } from '../keys/keyring.js';
import { keyFile, readKeyFile } from '../node/key-file.js';
import { Serializer } from '../serializer.js';
import { loadConfig } from './config-file.js';
import { wrapOption, wrapperFrom } from './wrapper-option.js';

export interface KeyOptions {
  keys?: string;
  /** Another name for `keys`. */
  file?: string;
  wrap?: string;
  suite?: SuiteName;
}

/** A keyring's ids in order, without their secrets. */
export type KeyList = readonly { id: string; activeFrom: Date | undefined }[];

export interface LoadedKeys {
  /** It has no classes, and takes records of any size. */
  serializer: Serializer;
  /** Follows the file, so that a long job never writes with a key that was removed meanwhile. */
  provider: KeyProvider;
  /** As it was at the start. */
  keyring: KeyList;
}

export const KEYS_VARIABLE = 'SEALPACK_KEYS';
const HIGHEST = Number.MAX_SAFE_INTEGER;
// A passphrase takes a moment for each key.
const UNWRAP_TIMEOUT_MS = 120_000;

export function addKeyringOption(
  command: Command,
  help = `the keyring (default: ${KEYS_VARIABLE})`,
): Command {
  return command
    .option('--keys <file>', help)
    .addOption(new Option('--file <file>', 'the same as --keys').conflicts('keys'));
}

/** For commands that edit the keyring. */
export function addFileOption(command: Command): Command {
  return addKeyringOption(command, 'the keyring file (required)');
}

/** For commands that only read. */
export function addOpeningOptions(command: Command): Command {
  return addKeyringOption(command).addOption(wrapOption());
}

export function addSealingOptions(command: Command): Command {
  const suite = new Option('--suite <name>', 'the cipher suite that your application uses')
    .choices(SUITES.map(({ name }) => name))
    .default(SUITES[0]!.name);
  return addOpeningOptions(command).addOption(suite);
}

export function keyringPath(options: KeyOptions): string | undefined {
  return options.keys ?? options.file;
}

export function requiredPath(options: KeyOptions): string {
  const path = keyringPath(options);
  if (path === undefined)
    throw usageError(`Give the keyring as --keys FILE. This command cannot edit ${KEYS_VARIABLE}.`);
  return path;
}

export function keyringText(options: KeyOptions, variable = KEYS_VARIABLE): string {
  const path = keyringPath(options);
  if (path !== undefined) return decodeText(readKeyFile(path));
  const text = process.env[variable];
  if (text) return decodeText(text);
  const option = variable === KEYS_VARIABLE ? '--keys FILE' : 'the file of this keyring';
  const hint = text === '' ? ` It is empty. ${UNQUOTED_HINT}.` : '';
  throw usageError(`Give ${option}, or set the variable ${variable}.${hint}`);
}

export function keyListOf(text: string): KeyList {
  return parseEntries(text).map(({ id, activeFrom }) => ({ id, activeFrom }));
}

export async function openKeyring(text: string, wrapper: KeyWrapper | undefined): Promise<Keyring> {
  return wrapper ? Keyring.unwrap(text, wrapper) : Keyring.parse(text);
}

export function keyringFrom(options: KeyOptions, variable = KEYS_VARIABLE): Promise<Keyring> {
  return openKeyring(keyringText(options, variable), wrapperFrom(options.wrap));
}

/** For commands that show a record. With no keyring in sight, they ask the configuration, which may load `.env`. */
export async function readerFrom(options: KeyOptions): Promise<Serializer> {
  const isGiven = keyringPath(options) !== undefined || process.env[KEYS_VARIABLE];
  const config = isGiven ? undefined : await loadConfig({});
  if (!config) return classlessSerializer(await keyringFrom(options));
  const { file, wrapper } = keyringSourceOf(config);
  return classlessSerializer(
    await openKeyring(keyringText({ keys: file }), wrapperFrom(options.wrap) ?? wrapper),
  );
}

export function classlessSerializer(keys: KeyProvider, suite?: SuiteName): Serializer {
  return new Serializer({
    keys,
    suite,
    limits: { maxBytes: HIGHEST, maxDepth: HIGHEST, maxValues: HIGHEST },
  });
}

/** For commands that write records. */
export async function loadKeys(options: KeyOptions): Promise<LoadedKeys> {
  const wrapper = wrapperFrom(options.wrap);
  const path = keyringPath(options);
  const text = keyringText(options);
  // A pipe, as in --keys <(command), can be read only once.
  const canFollow = path !== undefined && statSync(path).isFile();
  const provider = canFollow
    ? keyFile(path, { wrapper, timeout: UNWRAP_TIMEOUT_MS })
    : await openKeyring(text, wrapper);
  // A wrong passphrase should be one clear error, not one for each record.
  await provider.currentKey();
  return {
    serializer: classlessSerializer(provider, options.suite),
    provider,
    keyring: keyListOf(text),
  };
}
