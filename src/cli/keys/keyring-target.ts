// Which keyring `keys add` and `keys remove` edit: a file, or a variable whose next value they print.
import { type Command, Option } from 'commander';
import { usageError } from '../../base/errors.js';
import { type Config, type KeyringSource, keyringSourceOf } from '../../config/config.js';
import { KEY_LENGTH } from '../../crypto/aead.js';
import { formatEntry, parseEntries } from '../../keys/keyring-text.js';
import { type ConfigOptions, addConfigOption } from '../config-file.js';
import {
  KEYS_VARIABLE,
  type KeyOptions,
  addKeyringOption,
  keyringPath,
  keyringText,
} from '../key-options.js';
import { type OutputOptions, printNotice } from '../output.js';
import { wrapperFrom } from '../wrapper-option.js';
import type { KeyringText } from './keyring-edits.js';
import { editKeyringFile } from './keyring-file.js';

export interface EditOptions extends KeyOptions, ConfigOptions, OutputOptions {
  print?: boolean;
  keysEnv?: string;
}

export interface KeyringTarget extends KeyringText, KeyringSource {
  /** Changes the file. Under --print it changes nothing, and returns the new keyring on one line. */
  edit(change: (keyring: KeyringText) => string): Promise<string | undefined>;
}

export function addEditOptions(command: Command): Command {
  const variable = new Option('--keys-env <name>', `with --print: another variable than ${KEYS_VARIABLE}`);
  return addKeyringOption(addConfigOption(command), "the keyring file (default: the configuration's)")
    .option('--print', `change no file, and print the next value of ${KEYS_VARIABLE}`)
    .addOption(variable.conflicts(['keys', 'file']));
}

/** True if an option chooses the keyring, in place of the configuration. */
export function namesKeyring(options: EditOptions): boolean {
  return (keyringPath(options) ?? options.keysEnv) !== undefined;
}

export function keyringToEdit(options: EditOptions, config: Config | undefined): KeyringTarget {
  const configured = config && keyringSourceOf(config);
  const file = namesKeyring(options) ? keyringPath(options) : configured?.file;
  if (file === undefined && !options.print) {
    throw usageError(
      `Give the keyring as --keys FILE. For one in ${KEYS_VARIABLE}, give --print, which prints its next value.`,
    );
  }
  // The name is repeated in messages, so a keyring in its place must not get that far.
  if (!/^\w{1,64}$/.test(options.keysEnv ?? KEYS_VARIABLE))
    throw usageError("--keys-env takes a variable's name, not its value.");
  const text = keyringText({ keys: file }, options.keysEnv);
  const entries = parseEntries(text);
  const isPlain = namesKeyring(options) && entries[0]!.bytes.length === KEY_LENGTH;
  const wrapper = wrapperFrom(options.wrap) ?? (isPlain ? undefined : configured?.wrapper);

  async function edit(change: (keyring: KeyringText) => string): Promise<string | undefined> {
    if (!options.print) return editKeyringFile(file!, options, change).then(() => undefined);
    const next = parseEntries(change({ text, entries }));
    const ids = next.map(({ id }) => id);
    const message = `Nothing has changed yet. Set the variable to this value, which holds ${ids.join(', ')}, and restart every process.`;
    printNotice(options, 'SEALPACK_PRINTED', message, { ids });
    return next.map(({ id, bytes, activeFrom }) => formatEntry(id, bytes, activeFrom)).join(',');
  }
  return { text, entries, file, wrapper, edit };
}
