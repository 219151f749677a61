import { equalBytes } from '@noble/ciphers/utils.js';
import { type Command, InvalidArgumentError } from 'commander';
import { SealpackError, hasCode, storageError, usageError } from '../../base/errors.js';
import { keyringSourceOf } from '../../config/config.js';
import { KEY_LENGTH } from '../../crypto/aead.js';
import { KEY_ID_RULE, type KeyWrapper, generateKey, invalidKey, isKeyId } from '../../keys/key.js';
import {
  type KeyringEntry,
  LEAST_WRAPPED_LENGTH,
  formatEntry,
  parseEntries,
  writingEntry,
} from '../../keys/keyring-text.js';
import { Keyring } from '../../keys/keyring.js';
import { writeAtomically } from '../../node/atomic-write.js';
import { addConfigOption, loadConfig } from '../config-file.js';
import {
  addFileOption,
  addKeyringOption,
  keyringPath,
  keyringText,
  openKeyring,
  requiredPath,
} from '../key-options.js';
import { type KeyringText, withEntryFirst } from './keyring-edits.js';
import { changedMeanwhile } from './keyring-file.js';
import { type EditOptions, addEditOptions, keyringToEdit } from './keyring-target.js';
import { addRemoveCommand } from './remove.js';
import { addRewrapCommand } from './rewrap.js';
import { print, printNotice } from '../output.js';
import { wrapOption, wrapperFrom } from '../wrapper-option.js';

interface Options extends EditOptions {
  id?: string;
  activateIn?: number;
}

const UNITS = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

function parseDuration(text: string): number {
  const [, amount, unit] = /^(\d{1,5}(?:\.\d+)?)([smhd])$/.exec(text) ?? [];
  if (!amount) throw new InvalidArgumentError('Give a number with s, m, h or d, such as 10m.');
  return Number(amount) * UNITS[unit as keyof typeof UNITS];
}

async function newKey(
  id: string | undefined,
  wrapper: KeyWrapper | undefined,
): Promise<{ id: string; bytes: Uint8Array }> {
  if (id !== undefined && !isKeyId(id)) throw usageError(`--id is not valid: ${KEY_ID_RULE}.`);
  const key = generateKey(id);
  return { id: key.id, bytes: wrapper ? await wrapper.wrap(key) : key.secret };
}

async function keygen(options: Options): Promise<void> {
  const { id, bytes } = await newKey(options.id, wrapperFrom(options.wrap));
  const entry = formatEntry(id, bytes);
  print(options, { id, entry }, [entry]);
}

async function init(options: Options): Promise<void> {
  const path = requiredPath(options);
  const { id, bytes } = await newKey(options.id, wrapperFrom(options.wrap));
  const heading = '# sealpack keyring. The first active key encrypts, and all of them decrypt.';
  await writeAtomically(path, `${heading}\n${formatEntry(id, bytes)}\n`, { exclusive: true }).catch(
    (cause: NodeJS.ErrnoException) => {
      if (cause.code !== 'EEXIST') throw storageError('Writing the keyring', cause);
      throw new SealpackError('ERR_STORAGE', `${path} exists, and init never overwrites. Use "keys add".`);
    },
  );
  print(options, { id }, [`Made ${path} with key ${id}.`]);
}

/**
 * One entry that its readers cannot load would take the whole keyring down. False if the wrapper is an RSA public
 * key, which cannot unwrap.
 */
async function unwrapsWith(
  { text, entries }: KeyringText,
  wrapper: KeyWrapper | undefined,
): Promise<boolean> {
  const plain = entries.find(({ bytes }) => bytes.length === KEY_LENGTH);
  if (wrapper && plain)
    throw invalidKey(plain.place, 'this key is not wrapped. Leave out --wrap, or see "keys rewrap"');
  try {
    await openKeyring(text, wrapper);
    return true;
  } catch (error) {
    if (hasCode(error, 'ERR_USAGE')) return false;
    throw error;
  }
}

/** What RSA wraps is as long as its key, and no other wrapper's output is that long. */
function checkSameLength({ entries }: KeyringText, wrapped: Uint8Array): void {
  const other = entries.find(({ bytes }) => bytes.length !== wrapped.length);
  if (other)
    throw invalidKey(
      other.place,
      'this RSA key did not wrap it. Give the keyring\'s own wrapper, or see "keys rewrap"',
    );
}

async function add(options: Options): Promise<void> {
  const checked = keyringToEdit(
    options,
    keyringPath(options) === undefined ? await loadConfig(options) : undefined,
  );
  const { wrapper } = checked;
  const isVerified = await unwrapsWith(checked, wrapper);
  const { id, bytes } = await newKey(options.id, wrapper);
  if (!isVerified) checkSameLength(checked, bytes);
  const activeFrom = options.activateIn === undefined ? undefined : new Date(Date.now() + options.activateIn);
  const value = await checked.edit((file) => {
    // After a rewrap, none of the checked keys is left, and the new one would have the wrong wrapper.
    if (!file.entries.some((entry) => checked.entries.some((old) => equalBytes(old.bytes, entry.bytes))))
      throw changedMeanwhile();
    if (file.entries.some((entry) => entry.id === id))
      throw invalidKey('--id', 'the keyring already has this id');
    return withEntryFirst(file, { id, bytes, activeFrom });
  });
  const when = activeFrom
    ? `It becomes the current key at ${activeFrom.toISOString()}.`
    : 'It is now the current key.';
  print(options, { id, activeFrom, value }, [value ?? `Added key ${id}. ${when}`]);
  if (value !== undefined && !activeFrom) {
    const message = `Key ${id} is current as soon as a process starts with this value, and older processes cannot decrypt what it writes. For a rolling deploy, give --activate-in.`;
    printNotice(options, 'SEALPACK_NOT_STAGED', message, { id });
  }
  if (!isVerified) {
    const message =
      'A public key cannot show that it wrapped the other keys. If another of its size did, this keyring no longer loads: try it with the private key before you deploy it.';
    printNotice(options, 'SEALPACK_NOT_VERIFIED', message);
  }
}

function statusOf(entry: KeyringEntry, writer: KeyringEntry | undefined): string {
  if (entry === writer) return 'writes';
  return writingEntry([entry]) ? 'reads' : 'staged';
}

async function list(options: Options): Promise<void> {
  const config = keyringPath(options) === undefined ? await loadConfig(options) : undefined;
  const text = keyringText(config ? { keys: keyringSourceOf(config).file } : options);
  const entries = parseEntries(text);
  // Wrapped keys are listed without being unwrapped; plain ones get the full check.
  if (entries.some(({ bytes }) => bytes.length < LEAST_WRAPPED_LENGTH)) Keyring.parse(text);
  const writer = writingEntry(entries);
  const keys = entries.map((entry) => {
    const { id, activeFrom, bytes } = entry;
    return { id, status: statusOf(entry, writer), activeFrom, wrapped: bytes.length !== KEY_LENGTH };
  });
  const width = Math.max(...keys.map(({ id }) => id.length));
  const lines = keys.map(({ id, status, activeFrom, wrapped }) =>
    [id.padEnd(width), status, activeFrom && `from ${activeFrom.toISOString()}`, wrapped && 'wrapped']
      .filter(Boolean)
      .join('  '),
  );
  print(options, { keys }, lines);
}

export function addKeyCommands(program: Command): void {
  const makesKey = (command: Command): Command =>
    command.option('--id <id>', "the key's id (default: random)").addOption(wrapOption());
  const keys = program.command('keys').description('create, list and edit a keyring');
  const command = (name: string, description: string): Command => keys.command(name).description(description);
  makesKey(program.command('keygen').description('print a new key, as a value for SEALPACK_KEYS')).action(
    keygen,
  );
  makesKey(addFileOption(command('init', 'create a keyring file with one key; never overwrites'))).action(
    init,
  );
  makesKey(addEditOptions(command('add', 'add a key, which becomes the current one')))
    .option('--activate-in <time>', 'stage it: it only decrypts for this long, such as 10m', parseDuration)
    .action(add);
  addConfigOption(
    addKeyringOption(
      command('list', 'show the key ids, and which key is current'),
      "the keyring file (default: the configuration's, or SEALPACK_KEYS)",
    ),
  ).action(list);
  addRemoveCommand(keys);
  addRewrapCommand(keys);
}
