// When a key may be destroyed: only after a complete count has found nothing that uses it, or may.
import { equalBytes } from '@noble/ciphers/utils.js';
import { SealpackError, quote, usageError } from '../base/errors.js';
import { UNKNOWN_TERM } from '../columns/usage.js';
import type { Key } from '../keys/key.js';
import { UNREADABLE, countIn } from '../store/rotation.js';
import { mayStillWrite, noSuchKey } from '../tenants/record.js';
import type { TenantKeys, TenantStatus } from '../tenants/tenant-keys.js';
import {
  type Census,
  type Count,
  currentIdIfHeld,
  missingKeys,
  takeCensus,
  waitUntilSettled,
} from './census.js';
import { type Config, type LoadedKeyring, defineConfig, keyringSourceOf, loadKeyring } from './config.js';
import { someOf } from './places.js';

const MAX_REASONS_SHOWN = 5;

function isSameKey(a: Key | undefined, b: Key): boolean {
  return a?.id === b.id && equalBytes(a.secret, b.secret);
}

/** Blind indexes that may have been made with any search key. */
export function unidentifiedIndexes({ search }: Count): number {
  return countIn(search?.usage, UNREADABLE) + countIn(search?.usage, UNKNOWN_TERM);
}

/** What stands in the way of destroying this key, which may be of any keyring. */
export function reasonsToKeep({ keyring, counts, problems }: Census, key: Key): string[] {
  const namesake = keyring.keyById(key.id);
  const isOfKeyring = isSameKey(namesake, key);
  const reasons = problems.map(({ place, message }) => `${place} was not counted (${message})`);
  for (const count of counts) {
    const { name, usage, usesKeyring, search } = count;
    const note = (number: number, what: string): void => {
      if (number > 0) reasons.push(`${name} has ${number} ${what}`);
    };
    // A record names its key by id alone. So it counts, unless its place is known to mean another key by that id.
    if (isOfKeyring || !usesKeyring || !namesake) note(countIn(usage, key.id), 'under it');
    note(countIn(usage, UNREADABLE), 'unreadable, whose key is not known');

    const searchKey = search?.keys.find((other) => isSameKey(other, key));
    if (searchKey?.isCurrent) reasons.push(`${name} makes blind indexes with it`);
    else if (searchKey) note(countIn(search!.usage, key.id), 'indexed with it');
    if (searchKey || !isOfKeyring) note(unidentifiedIndexes(count), 'whose search key is not known');
  }
  return reasons;
}

/** For a key outside the configuration's keyring. If no place has it, the counts say nothing about it. */
async function reasonsFromOwners({ counts }: Census, key: Key, tenant?: string): Promise<string[]> {
  let isHeld = false;
  for (const { name, place, search } of counts) {
    if (search?.keys.some((other) => isSameKey(other, key))) isHeld = true;
    for (const owner of place?.owners ?? []) {
      if (tenant !== undefined && (owner.tenant ?? tenant) !== tenant) continue;
      const currentId = await currentIdIfHeld(owner, key);
      if (currentId === key.id) return [`${name} still encrypts with it`];
      if (currentId !== undefined) isHeld = true;
    }
  }
  return isHeld ? [] : ['no listed place has this key, so add the places that use it to the configuration'];
}

function inUse(
  id: string,
  reasons: string[],
  advice = '"sealpack status" shows the next step.',
): SealpackError {
  const shown = someOf(reasons, MAX_REASONS_SHOWN, '; ');
  return new SealpackError(
    'ERR_KEY_IN_USE',
    `Key ${id} was kept, because it may still be in use: ${shown}. ${advice}`,
  );
}

/** `ids` are those of the key's own keyring. */
async function checkUnused(census: Census, key: Key, ids: readonly string[], tenant?: string): Promise<void> {
  const reasons = reasonsToKeep(census, key);
  if (reasons.length === 0 && !isSameKey(census.keyring.keyById(key.id), key))
    reasons.push(...(await reasonsFromOwners(census, key, tenant)));
  if (reasons.length > 0) throw inUse(key.id, reasons);
  // A wrong database looks just like a finished rotation, except that the newer keys have no records in it either.
  const isEvidence = ({ usage, search }: Count): boolean =>
    ids.some((id) => countIn(usage, id) + countIn(search?.usage, id) > 0);
  if (census.counts.some(isEvidence)) return;
  throw inUse(
    key.id,
    ['nothing was found under any key of its keyring'],
    'Check which databases the configuration connects to. If they are rightly empty, give --force.',
  );
}

/**
 * Throws ERR_KEY_IN_USE unless the key may go from `edited`, and returns the number of places that it counted.
 * `main` is the configuration's keyring.
 */
export async function checkRemoval(
  config: Config,
  id: string,
  edited: LoadedKeyring,
  main = edited,
): Promise<number> {
  await waitUntilSettled(edited);
  const census = await takeCensus(config, main.keyring);
  // The edited keyring is about to replace every other copy, and one of those may have more keys.
  const missing = edited.keyring.ids.includes(main.keyring.currentKey().id) ? missingKeys(census) : [];
  if (missing.length > 0) {
    throw inUse(
      id,
      [`records use ${someOf(missing, MAX_REASONS_SHOWN)}, which this keyring lacks`],
      'Check that it is the one that is deployed. If those keys are gone for good, delete their records.',
    );
  }
  await checkUnused(census, edited.keyring.keyById(id)!, edited.keyring.ids);
  return census.counts.filter(({ place }) => place).length;
}

/** True while a process may have this former key in its cache as the current one. */
export function mayBeCached({ keys }: TenantStatus, id: string, cacheFor: number): boolean {
  const times = keys.map((key) => ({ id: key.id, activeFrom: key.activeFrom.getTime() }));
  return mayStillWrite({ keys: times }, id, Date.now(), cacheFor);
}

export function checkNotCached(status: TenantStatus, id: string, cacheFor: number): void {
  if (!mayBeCached(status, id, cacheFor)) return;
  throw new SealpackError(
    'ERR_KEY_IN_USE',
    `A running process may still encrypt with this key. Wait until ${cacheFor / 1000} seconds (cacheFor) after the rotation, and re-encrypt.`,
  );
}

/** Throws ERR_KEY_IN_USE unless the tenant's key may be retired. */
export async function checkRetirement(
  config: Config,
  tenants: TenantKeys,
  tenant: string,
  id: string,
): Promise<void> {
  const status = await tenants.status(tenant);
  const { keys, searchKeys } = status;
  const all = [...keys, ...searchKeys];
  const listed = all.find((key) => key.id === id);
  if (!listed) throw noSuchKey(id);
  if (listed.writes) throw inUse(id, [`it is a current key of tenant ${quote(tenant)}`]);
  // Asked before the count, so that nothing is written under the key behind the scan.
  checkNotCached(status, id, tenants.cacheFor);
  const key = await (keys.includes(listed) ? tenants.keysOf(tenant) : tenants.searchKeysOf(tenant)).keyById(
    id,
  );
  const { keyring } = await loadKeyring(keyringSourceOf(config));
  await checkUnused(
    await takeCensus(config, keyring),
    key!,
    all.map((each) => each.id),
    tenant,
  );
}

/** Like `TenantKeys.retire`, but it counts every place first, and throws ERR_KEY_IN_USE if one may need the key. */
export async function retireTenantKey(config: Config, tenant: string, keyId: string): Promise<void> {
  const { tenants } = defineConfig(config);
  if (!tenants) throw usageError('The configuration has no tenants.');
  await checkRetirement(config, tenants.keys, tenant, keyId);
  await tenants.keys.retire(tenant, keyId);
}
