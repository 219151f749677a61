import { equalBytes } from '@noble/ciphers/utils.js';
import type { Command } from 'commander';
import { SealpackError, usageError } from '../../base/errors.js';
import { KEY_LENGTH } from '../../crypto/aead.js';
import { type Key, type KeyWrapper, invalidKey } from '../../keys/key.js';
import { LEAST_WRAPPED_LENGTH } from '../../keys/keyring-text.js';
import { type KeyOptions, addFileOption, openKeyring, requiredPath } from '../key-options.js';
import { type Entry, type KeyringText, sameEntries, withEntries } from './keyring-edits.js';
import { changedMeanwhile, editKeyringFile, readKeyringFile } from './keyring-file.js';
import { type OutputOptions, counted, print, printNotice } from '../output.js';
import { PHRASE, WRAPPER_NAMES, wrapperFrom } from '../wrapper-option.js';

interface Options extends KeyOptions, OutputOptions {
  from: string;
  to: string;
  verify: boolean;
}

const NONE = 'none';
const NEW_PHRASE = 'SEALPACK_NEW_PASSPHRASE';

/** A variable that is left over from another run must not choose the phrase that the keys depend on. */
function phraseVariableFor({ from, to }: Options): string {
  if (from === 'passphrase') return NEW_PHRASE;
  const leftOver = process.env[NEW_PHRASE];
  if (to === 'passphrase' && leftOver && leftOver !== process.env[PHRASE]) {
    throw usageError(
      `${NEW_PHRASE} is only for --from passphrase. Unset it, and put the phrase in ${PHRASE}.`,
    );
  }
  return PHRASE;
}

function wrappersOf(options: Options): { from?: KeyWrapper; to?: KeyWrapper } {
  const { from, to } = options;
  return {
    from: from === NONE ? undefined : wrapperFrom(from),
    to: to === NONE ? undefined : wrapperFrom(to, phraseVariableFor(options)),
  };
}

function checkWrapping({ entries }: KeyringText, from: KeyWrapper | undefined): void {
  for (const { bytes, place } of entries) {
    if (from && bytes.length === KEY_LENGTH)
      throw invalidKey(place, 'this key is not wrapped. Leave out --from');
    if (!from && bytes.length >= LEAST_WRAPPED_LENGTH)
      throw invalidKey(place, 'this key is wrapped. Name its wrapper with --from');
  }
}

/** The file may hold the only copy of the key, so its new form is opened once before the old one goes. */
async function verify(wrapper: KeyWrapper, key: Key, wrapped: Uint8Array): Promise<void> {
  const advice =
    'Nothing was written. If this machine may only wrap, keep a copy of the keyring and give --no-verify.';
  const secret = await wrapper.unwrap(key.id, wrapped).catch((cause: SealpackError) => {
    if (cause.code === 'ERR_USAGE') throw usageError(`A public key cannot check its own work. ${advice}`);
    throw new SealpackError(cause.code, `The new wrapper cannot unwrap. ${cause.message} ${advice}`, {
      cause,
    });
  });
  if (!equalBytes(secret, key.secret))
    throw invalidKey('--to', 'the wrapper gave another key back. Nothing was written');
}

async function rewrap(options: Options): Promise<void> {
  const path = requiredPath(options);
  const { from, to } = wrappersOf(options);
  const before = readKeyringFile(path);
  checkWrapping(before, from);
  const keyring = await openKeyring(before.text, from);

  const rewrapped: Entry[] = [];
  for (const { id, activeFrom } of before.entries) {
    const key = keyring.keyById(id)!;
    const bytes = to ? await to.wrap(key) : key.secret;
    if (to && options.verify) await verify(to, key, bytes);
    rewrapped.push({ id, bytes, activeFrom });
  }
  await editKeyringFile(path, options, (file) => {
    if (!sameEntries(file.entries, before.entries)) throw changedMeanwhile();
    return withEntries(file, rewrapped);
  });

  const { ids } = keyring;
  print(options, { rewrapped: ids }, [
    `${to ? 'Rewrapped' : 'Unwrapped'} ${counted(ids.length, 'key')}: ${ids.join(', ')}.`,
  ]);
  if (to && !from) {
    const message =
      'Backups and other copies of the old file still hold these keys unwrapped. To leave those behind, rotate to a new key.';
    printNotice(options, 'SEALPACK_PLAIN_COPIES', message);
  }
}

export function addRewrapCommand(keys: Command): void {
  addFileOption(
    keys.command('rewrap').description('encrypt the keys with another wrapper; no record changes'),
  )
    .option('--from <wrapper>', 'the wrapper that is in use now', NONE)
    .requiredOption('--to <wrapper>', `the new one: ${NONE}, ${WRAPPER_NAMES}`)
    .option('--no-verify', 'do not unwrap each key again before writing')
    .addHelpText('after', `\nFrom one passphrase to another, the new one goes in ${NEW_PHRASE}.`)
    .action(rewrap);
}
