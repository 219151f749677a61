import type { Command } from 'commander';
import { SealpackError } from '../../base/errors.js';
import { invalidKey } from '../../keys/key.js';
import { type KeyringEntry, writingEntry } from '../../keys/keyring-text.js';
import { totalOf } from '../../store/rotation.js';
import { urlFrom } from '../database-url.js';
import { type KeyOptions, addFileOption, requiredPath } from '../key-options.js';
import { type KeyringText, withoutEntry } from './keyring-edits.js';
import { editKeyringFile, readKeyringFile } from './keyring-file.js';
import { type OutputOptions, commandError, counted, print, printNotice } from '../output.js';
import { isRedisUrl } from '../redis-url.js';
import { type Census, censusOfAll, placeOf, totalsOf } from '../store/census.js';
import { type StoreOptions, addStoreOptions, withStore } from '../store-url.js';

interface Options extends KeyOptions, StoreOptions, OutputOptions {
  /** Undefined stands for SEALPACK_STORE_URL. */
  check: (string | undefined)[];
}

/** How `keyUsage` counts the entries that name no key. */
const UNREADABLE = '(unreadable)';

function removable({ entries }: KeyringText, id: string): KeyringEntry {
  const entry = entries.find((candidate) => candidate.id === id);
  if (!entry)
    throw new SealpackError('ERR_KEY_NOT_FOUND', 'The keyring has no key with this id. See "keys list".');
  if (entry === writingEntry(entries))
    throw invalidKey(entry.place, 'this is the key that writes. Add another, and wait until it is active');
  return entry;
}

/** Such as `3 in "sessions", 1 in "tokens"`. Empty if there are none. */
function whereCounted(census: Census, id: string): string {
  return census
    .filter(({ usage }) => Object.hasOwn(usage, id))
    .map((count) => `${count.usage[id]} in ${placeOf(count)}`)
    .join(', ');
}

function refuseIfUsed(census: Census, id: string): void {
  const uses = whereCounted(census, id);
  if (uses) {
    const message = `Key ${id} was not removed, because records use it: ${uses}. Move them with "store rotate".`;
    throw commandError('ERR_KEY_IN_USE', message);
  }
  // A record of a later format names its key in a way that this version cannot read.
  const unreadable = whereCounted(census, UNREADABLE);
  if (unreadable) {
    const message = `Key ${id} was not removed, because some entries do not say which key they use: ${unreadable}. "store rotate" names each. Delete them, or leave out --check.`;
    throw commandError('ERR_KEY_IN_USE', message);
  }
}

/** Returns the number of records that it looked at. */
async function checkStore(
  url: string | undefined,
  id: string,
  keyring: KeyringText,
  options: Options,
): Promise<number> {
  const census = await withStore(url, options, (backend, others) => censusOfAll(backend, others, options));
  refuseIfUsed(census, id);
  // In SQL, a wrong name is a missing table. In Redis, it is only this.
  if (census.length === 0 && isRedisUrl(urlFrom(url))) {
    const message = `Key ${id} was not removed, because no record was found in this Redis. Check the URL, its database number and --key-prefix. If the store is rightly empty, leave out this --check.`;
    throw new SealpackError('ERR_STORAGE', message);
  }
  const totals = totalsOf(census);
  if (!keyring.entries.some((entry) => Object.hasOwn(totals, entry.id))) {
    const message = 'A checked store has no record under any key of this keyring. Is it the right store?';
    printNotice(options, 'SEALPACK_UNRELATED_STORE', message);
  }
  return totalOf(totals);
}

async function remove(id: string, options: Options): Promise<void> {
  const path = requiredPath(options);
  const keyring = readKeyringFile(path);
  // A mistyped id should not cost a scan.
  removable(keyring, id);
  let records = 0;
  for (const url of options.check) records += await checkStore(url, id, keyring, options);
  await editKeyringFile(path, options, (file) => withoutEntry(file, removable(file, id)));

  const checked = options.check.length > 0;
  print(options, { removed: id, checked }, [`Removed key ${id}.`]);
  if (checked) {
    const message = `Checked ${counted(records, 'record')}, and none uses it. Columns, files, cookies, backups and other stores were not looked at.`;
    printNotice(options, 'SEALPACK_CHECKED', message, { records });
  } else {
    const message =
      'sealpack has not looked whether any record still uses it. --check URL looks in a store first.';
    printNotice(options, 'SEALPACK_NOT_CHECKED', message);
  }
}

export function addRemoveCommand(keys: Command): void {
  const check: Options['check'] = [];
  const command = addFileOption(keys.command('remove'))
    .description('remove a key; records that still use it no longer open')
    .argument('<id>')
    .option(
      '--check [url]',
      'refuse while any namespace of this store uses the key; may be repeated (default URL: SEALPACK_STORE_URL)',
    )
    // Commander would keep only the last, and a store that was named must not go unchecked.
    .on('option:check', (url: string | null) => check.push(url ?? undefined))
    .action((id: string, options: Options) => remove(id, { ...options, check }));
  addStoreOptions(command);
}
