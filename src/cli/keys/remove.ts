import type { Command } from 'commander';
import { SealpackError, quote, usageError } from '../../base/errors.js';
import { keyringSourceOf, loadKeyring } from '../../config/config.js';
import { checkRemoval } from '../../config/removal.js';
import { invalidKey } from '../../keys/key.js';
import { type KeyringEntry, writingEntry } from '../../keys/keyring-text.js';
import { DEFAULT_TABLE } from '../../store/backends/sql.js';
import { UNREADABLE, totalOf } from '../../store/rotation.js';
import { loadConfig, loadConfigForRemoval } from '../config-file.js';
import { keyringPath } from '../key-options.js';
import { urlFrom } from '../database-url.js';
import { type KeyringText, sameEntries, withoutEntry } from './keyring-edits.js';
import { changedMeanwhile } from './keyring-file.js';
import { type EditOptions, addEditOptions, keyringToEdit, namesKeyring } from './keyring-target.js';
import { counted, print, printNotice } from '../output.js';
import { isRedisUrl } from '../redis-url.js';
import { collect } from '../repeated-options.js';
import { type Census, censusOfAll, placeOf, totalsOf } from '../store/census.js';
import { type StoreOptions, withStore } from '../store-url.js';
import { wrapOption } from '../wrapper-option.js';

interface Options extends EditOptions {
  force?: boolean;
  /** Undefined stands for SEALPACK_STORE_URL. */
  check?: (string | undefined)[];
  table?: string[];
  keyPrefix?: string[];
}

/** One SQL table, or one Redis with or without a key prefix. */
interface Place extends StoreOptions {
  url: string | undefined;
}

/** Each table in each SQL store, and each prefix in each Redis. Whatever was named is looked at. */
function placesToCheck({ check = [], table: tables, keyPrefix: keyPrefixes }: Options): Place[] {
  const isRedis = (url: string | undefined): boolean => isRedisUrl(urlFrom(url));
  if (tables && check.every(isRedis)) throw usageError('--table needs a --check of SQLite or PostgreSQL.');
  if (keyPrefixes && !check.some(isRedis)) throw usageError('--key-prefix needs a --check of Redis.');
  return check.flatMap((url): Place[] => {
    const named = isRedis(url)
      ? keyPrefixes?.map((keyPrefix) => ({ url, keyPrefix }))
      : tables?.map((table) => ({ url, table }));
    return named ?? [{ url }];
  });
}

function removable({ entries }: KeyringText, id: string): KeyringEntry {
  const entry = entries.find((candidate) => candidate.id === id);
  if (!entry)
    throw new SealpackError('ERR_KEY_NOT_FOUND', 'The keyring has no key with this id. See "keys list".');
  if (entry === writingEntry(entries))
    throw invalidKey(entry.place, 'this is the current key. Add another, and wait until it is active');
  return entry;
}

/** Such as `3 in "sessions", 1 in "tokens"`. Empty if there are none. */
function whereCounted(census: Census, id: string): string {
  return census
    .filter(({ usage }) => Object.hasOwn(usage, id))
    .map((count) => `${count.usage[id]} in ${placeOf(count)}`)
    .join(', ');
}

function labelOf({ table, keyPrefix }: Place): string {
  if (table !== undefined) return ` in table ${quote(table)}`;
  return keyPrefix === undefined ? '' : ` behind --key-prefix ${quote(keyPrefix)}`;
}

function refuseIfUsed(census: Census, id: string, place: Place): void {
  const uses = whereCounted(census, id);
  if (uses) {
    const message = `Key ${id} was not removed, because records${labelOf(place)} use it: ${uses}. Re-encrypt them with "store rotate".`;
    throw new SealpackError('ERR_KEY_IN_USE', message);
  }
  // A record of a later format names its key in a way that this version cannot read.
  const unreadable = whereCounted(census, UNREADABLE);
  if (unreadable) {
    const message = `Key ${id} was not removed, because some entries${labelOf(place)} do not say which key they use: ${unreadable}. "store rotate" names each. Delete them, or leave out --check.`;
    throw new SealpackError('ERR_KEY_IN_USE', message);
  }
}

/** Returns the number of records that it looked at. */
async function checkStore(place: Place, id: string, keyring: KeyringText, options: Options): Promise<number> {
  const { url } = place;
  const census = await withStore(url, place, (backend, others) => censusOfAll(backend, others, place));
  refuseIfUsed(census, id, place);
  // In SQL, a wrong name is a missing table. In Redis, it is only this.
  if (census.length === 0 && isRedisUrl(urlFrom(url))) {
    const message = `Key ${id} was not removed, because no record was found in this Redis${labelOf(place)}. Check the URL, its database number and --key-prefix. If the store is rightly empty, leave out this --check.`;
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
  const { force } = options;
  let config;
  if (!force) config = await loadConfigForRemoval(options, keyringPath(options));
  else if (!namesKeyring(options)) config = await loadConfig(options);
  const stores = force ? [] : placesToCheck(options);
  const target = keyringToEdit(options, config);
  // A mistyped id should not cost a scan.
  removable(target, id);
  let places = 0;
  if (config && !force) {
    const main = namesKeyring(options) ? await loadKeyring(keyringSourceOf(config)) : undefined;
    places = await checkRemoval(config, id, await loadKeyring(target, target.text), main);
  }
  let records = 0;
  for (const store of stores) records += await checkStore(store, id, target, options);
  const value = await target.edit((keyring) => {
    // Another edit may have made the key current for a while, behind the count.
    if (places > 0 && !sameEntries(keyring.entries, target.entries)) throw changedMeanwhile();
    return withoutEntry(keyring, removable(keyring, id));
  });

  print(options, { removed: id, checked: places + stores.length > 0, value }, [
    value ?? `Removed key ${id}.`,
  ]);
  if (places > 0) {
    const message = `Counted ${counted(places, 'place')}, and none uses it. No count sees cookies, files or backups.`;
    printNotice(options, 'SEALPACK_CHECKED', message, { places });
  } else if (stores.length > 0) {
    const message = `Checked ${counted(records, 'record')}, and none uses it. Columns, files, cookies, backups and other stores were not looked at. A configuration file lists every place.`;
    printNotice(options, 'SEALPACK_CHECKED', message, { records });
  } else {
    const advice = force ? '' : ' With a configuration file, it counts every place first.';
    printNotice(
      options,
      'SEALPACK_NOT_CHECKED',
      `sealpack has not looked whether any record still uses it.${advice}`,
    );
  }
}

export function addRemoveCommand(keys: Command): void {
  const urls: (string | undefined)[] = [];
  const command = addEditOptions(keys.command('remove'))
    .description('remove a key; with a configuration file, only if no place uses it')
    .argument('<id>')
    .option('--force', 'do not count first; data that still uses the key is lost')
    .addOption(wrapOption())
    .option(
      '--check [url]',
      'refuse while any namespace of this store uses the key; may be repeated (default URL: SEALPACK_STORE_URL)',
    )
    .option('--table <name>', `the SQL table to check; may be repeated (default: ${DEFAULT_TABLE})`, collect)
    .option('--key-prefix <text>', 'the Redis key prefix to check; may be repeated (default: all)', collect)
    .action(remove);
  // A parser is not called for a --check without a URL.
  command.on('option:check', (url: string | null) => {
    urls.push(url ?? undefined);
    command.setOptionValue('check', urls);
  });
}
