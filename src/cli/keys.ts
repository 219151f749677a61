import { type Command, InvalidArgumentError } from 'commander';
import { SealpackError, hasCode, storageError, usageError } from '../base/errors.js';
import { KEY_LENGTH } from '../crypto/aead.js';
import { KEY_ID_RULE, type KeyWrapper, generateKey, invalidKey, isKeyId } from '../keys/key.js';
import { LEAST_WRAPPED_LENGTH, formatEntry, writingEntry } from '../keys/keyring-text.js';
import { Keyring } from '../keys/keyring.js';
import { writeAtomically } from '../node/atomic-write.js';
import { wrapOption, wrapperFrom } from './wrapper-option.js';
import {
  type KeyringFile,
  editKeyringFile,
  readKeyringFile,
  withEntryFirst,
  withoutEntry,
} from './keyring-file.js';
import { type OutputOptions, print } from './output.js';

interface Options extends OutputOptions {
  file: string;
  id?: string;
  wrap?: string;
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
  const { id, bytes } = await newKey(options.id, wrapperFrom(options.wrap));
  const heading = '# sealpack keyring. The first key whose time has come writes; all of them read.';
  await writeAtomically(options.file, `${heading}\n${formatEntry(id, bytes)}\n`, { exclusive: true }).catch(
    (cause: NodeJS.ErrnoException) => {
      if (cause.code !== 'EEXIST') throw storageError('Writing the keyring', cause);
      throw new SealpackError(
        'ERR_STORAGE',
        `${options.file} exists, and init never overwrites. Use "keys add".`,
      );
    },
  );
  print(options, { id }, [`Made ${options.file} with key ${id}.`]);
}

/** One entry that its readers cannot load would take the whole keyring down. */
async function checkSameWrapping(
  { text, entries }: KeyringFile,
  wrapper: KeyWrapper | undefined,
): Promise<void> {
  if (!wrapper) return void Keyring.parse(text);
  const plain = entries.find(({ bytes }) => bytes.length === KEY_LENGTH);
  if (plain) throw invalidKey(plain.place, 'this key is not wrapped. Leave out --wrap');
  await Keyring.unwrap(text, wrapper).catch((error: unknown) => {
    // With only an RSA public key there is no way to check.
    if (!hasCode(error, 'ERR_USAGE')) throw error;
  });
}

async function add(options: Options): Promise<void> {
  const wrapper = wrapperFrom(options.wrap);
  await checkSameWrapping(readKeyringFile(options.file), wrapper);
  const { id, bytes } = await newKey(options.id, wrapper);
  const activeFrom = options.activateIn === undefined ? undefined : new Date(Date.now() + options.activateIn);
  await editKeyringFile(options.file, (file) => {
    if (file.entries.some((entry) => entry.id === id))
      throw invalidKey('--id', 'the keyring already has this id');
    return withEntryFirst(file, formatEntry(id, bytes, activeFrom));
  });
  print(options, { id, activeFrom }, [
    `Added key ${id}. It writes from ${activeFrom?.toISOString() ?? 'now'} on.`,
  ]);
}

function list(options: Options): void {
  const { text, entries } = readKeyringFile(options.file);
  // Wrapped keys are listed without being unwrapped; plain ones get the full check.
  if (entries.some(({ bytes }) => bytes.length < LEAST_WRAPPED_LENGTH)) Keyring.parse(text);
  const writer = writingEntry(entries);
  const keys = entries.map((entry) => {
    const { id, activeFrom, bytes } = entry;
    const status = entry === writer ? 'writes' : writingEntry([entry]) ? 'reads' : 'staged';
    return { id, status, activeFrom, wrapped: bytes.length !== KEY_LENGTH };
  });
  const width = Math.max(...keys.map(({ id }) => id.length));
  const lines = keys.map(({ id, status, activeFrom, wrapped }) =>
    [id.padEnd(width), status, activeFrom && `from ${activeFrom.toISOString()}`, wrapped && 'wrapped']
      .filter(Boolean)
      .join('  '),
  );
  print(options, { keys }, lines);
}

async function remove(id: string, options: Options): Promise<void> {
  await editKeyringFile(options.file, (file) => {
    const entry = file.entries.find((candidate) => candidate.id === id);
    if (!entry)
      throw new SealpackError('ERR_KEY_NOT_FOUND', 'The keyring has no key with this id. See "keys list".');
    if (entry === writingEntry(file.entries))
      throw invalidKey(entry.place, 'this is the key that writes. Add another, and wait until it is active');
    return withoutEntry(file, entry);
  });
  print(options, { removed: id }, [`Removed key ${id}.`]);
}

export function addKeyCommands(program: Command): void {
  const makesKey = (command: Command): Command =>
    command.option('--id <id>', "the key's id (default: random)").addOption(wrapOption());
  makesKey(program.command('keygen').description('print one new keyring entry')).action(keygen);

  const keys = program.command('keys').description('edit a keyring file');
  const onFile = (name: string, description: string): Command =>
    keys.command(name).description(description).requiredOption('--file <file>', 'the keyring');
  makesKey(onFile('init', 'make a keyring with one key; never overwrites')).action(init);
  makesKey(onFile('add', 'add a key that takes over writing'))
    .option('--activate-in <time>', 'only read with it until then, such as 10m', parseDuration)
    .action(add);
  onFile('list', 'show the ids, and which key writes').action(list);
  onFile('remove', 'remove a key; records that still use it no longer open').argument('<id>').action(remove);
}
