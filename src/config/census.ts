// Counts every place by key id, and finds out which keys each place has.
import { isBadRecord, quote, usageError } from '../base/errors.js';
import { sleep, unlessAborted } from '../base/timers.js';
import type { ColumnLocation } from '../columns/index.js';
import { peek } from '../graph/views/record-input.js';
import { askProvider } from '../keys/key-source.js';
import { type Key, isKeyId } from '../keys/key.js';
import type { Keyring } from '../keys/keyring.js';
import { Serializer } from '../serializer.js';
import { type Usage, countNamespaces, sumOf, totalOf } from '../store/rotation.js';
import { isTenantKeyId } from '../tenants/record.js';
import type { TenantStatus } from '../tenants/tenant-keys.js';
import type { ColumnEntry, Config, LoadedKeyring } from './config.js';
import {
  type ColumnPlace,
  EVERY_ROW,
  type Owner,
  type Place,
  Places,
  type Problem,
  problemOf,
} from './places.js';

export interface SearchCount {
  usage: Usage;
  keys: (Key & { isCurrent: boolean; isStaged: boolean })[];
}

export interface Count {
  name: string;
  /** Undefined for a namespace, or rows of a column, that were found beside the listed ones. */
  place: Place | undefined;
  usage: Usage;
  /** True if the place encrypts with the current key of the configuration's keyring. */
  usesKeyring: boolean;
  search?: SearchCount;
}

export interface Census {
  keyring: Keyring;
  /** A place that has a problem is not here. */
  counts: Count[];
  tenants: Map<string, TenantStatus>;
  problems: Problem[];
}

/** `keyFile` notices a change within half a second. The rest is for writes that were under way. */
const SETTLE_MS = 2000;

/** A running process may still write with the former key just after a change, and a scan would miss that. */
export async function waitUntilSettled({ currentSince }: LoadedKeyring, signal?: AbortSignal): Promise<void> {
  const left = Math.min(currentSince + SETTLE_MS - Date.now(), SETTLE_MS);
  if (left > 0) await (signal ? unlessAborted(signal, sleep(left)) : sleep(left));
}

function locationOf({
  bindRows: _bindRows,
  removeTerms: _removeTerms,
  ...location
}: ColumnEntry): ColumnLocation {
  return location;
}

const probes = new WeakMap<Key, Uint8Array>();

/**
 * If the owner has this very key, the id of its current key. Ids can repeat between keyrings, so the owner is
 * asked to re-encrypt a record under the key.
 */
export async function currentIdIfHeld({ serializer, run }: Owner, key: Key): Promise<string | undefined> {
  if (!probes.has(key))
    probes.set(key, new Serializer({ keys: { currentKey: () => key, keyById: () => key } }).serializeSync(0));
  try {
    return peek(await run(() => serializer.rotate(probes.get(key)!))).keyId;
  } catch (error) {
    if (isBadRecord(error)) return undefined;
    throw error;
  }
}

/** An owner has this keyring or a different one. With an older or newer copy, it would write under the wrong key. */
async function hasKeyring(owner: Owner, keyring: Keyring): Promise<boolean> {
  const current = keyring.currentKey();
  for (const id of new Set([current.id, ...keyring.ids])) {
    const ownId = await currentIdIfHeld(owner, keyring.keyById(id)!);
    if (ownId === undefined) continue;
    if (isTenantKeyId(ownId)) return false;
    if (id === current.id && ownId === id) return true;
    const which = ownId === current.id ? `another key named ${ownId}` : `key ${ownId}`;
    throw usageError(
      `It encrypts with ${which}, but the keyring's current key is ${current.id}. ` +
        'Give its serializer and the configuration the same keyring.',
    );
  }
  return false;
}

async function countSearchKeys({ entry, searchKeys, owners }: ColumnPlace): Promise<SearchCount | undefined> {
  if (!searchKeys) return undefined;
  return owners[0].run(async () => {
    const usage = await entry.sealed.searchKeyUsage(locationOf(entry));
    const keys: SearchCount['keys'] = [];
    // A tenant that has no keys lists none, and so is not asked for a current one, which would make it.
    for (const id of await askProvider(() => searchKeys.ids)) {
      const { secret } = (await askProvider(() => searchKeys.keyById(id)))!;
      const isCurrent = id === (await askProvider(() => searchKeys.currentKey())).id;
      keys.push({ id, secret, isCurrent, isStaged: searchKeys.isStaged?.(id) ?? false });
    }
    return { usage, keys };
  });
}

function countColumn({ entry, owners }: ColumnPlace, where = entry.where): Promise<Usage> {
  return owners[0].run(() => entry.sealed.keyUsage({ ...locationOf(entry), where }));
}

/** Counts the whole of each backend and column that has a listed place, so that what is left out is seen too. */
export async function takeCensus(config: Config, keyring: Keyring, signal?: AbortSignal): Promise<Census> {
  keyring.currentKey();
  const places = await Places.of(config, signal);
  const { groups, columns, tenants, problems } = places;
  const counts: Count[] = [];
  // Both are named by their namespace or column, whichever client reached it.
  const listedIds = new Set<string>();
  const found: [string, Usage][] = [];
  async function add(
    subject: string,
    place: Place,
    count: () => Promise<Pick<Count, 'usage' | 'search'>>,
  ): Promise<void> {
    signal?.throwIfAborted();
    await places.attempt(place.name, async () => {
      let usesKeyring = false;
      for (const owner of place.owners) if (await hasKeyring(owner, keyring)) usesKeyring = true;
      const result = await count();
      counts.push({ name: place.name, place, usesKeyring, ...result });
      for (const id of Object.keys(result.usage)) listedIds.add(`${id} in ${subject}`);
    });
  }

  for (const group of groups) {
    const usages = await countNamespaces(group.backend, group.places.keys(), signal).catch((error) => {
      signal?.throwIfAborted();
      for (const { name } of group.places.values()) problems.push(problemOf(name, error));
    });
    for (const [namespace, usage] of usages ?? []) {
      const [subject, place] = [`store ${quote(namespace)}`, group.places.get(namespace)];
      if (place) await add(subject, place, async () => ({ usage }));
      else found.push([subject, usage]);
    }
  }
  for (const { name, places: parts } of columns) {
    const subject = `rows of ${name}`;
    for (const place of parts.values())
      await add(subject, place, async () => ({
        usage: await countColumn(place),
        search: await countSearchKeys(place),
      }));
    if (parts.has(EVERY_ROW) || problems.length > 0) continue;
    await places.attempt(name, async () =>
      found.push([subject, await countColumn([...parts.values()][0]!, {})]),
    );
  }
  // What was found may be the listed records again. It is certainly not, under a key that those do not have.
  for (const [subject, usage] of found) {
    const rest = Object.entries(usage).filter(([id]) => !listedIds.has(`${id} in ${subject}`));
    counts.push({
      name: `unlisted ${subject}`,
      place: undefined,
      usage: Object.fromEntries(rest),
      usesKeyring: false,
    });
  }

  if (problems.length === 0) problems.push(...gapsIn(counts, places.hasKeyStore));
  return { keyring, counts, tenants, problems };
}

/** The ids that records name and their keyring lacks, as when this copy of it is out of date. */
export function missingKeys({ keyring, counts }: Census): string[] {
  const ids = Object.keys(sumOf(counts.filter(({ usesKeyring }) => usesKeyring).map(({ usage }) => usage)));
  return ids.filter((id) => isKeyId(id) && !isTenantKeyId(id) && !keyring.keyById(id));
}

/** The names of the application's own places in which nothing was found, as in a wrong database. */
export function emptyPlaces({ counts }: Census): string[] {
  return counts
    .filter(
      ({ place, usage }) => place?.owners.some(({ tenant }) => tenant === undefined) && totalOf(usage) === 0,
    )
    .map(({ name }) => name);
}

/** Signs that the configuration does not describe the application, although each of its places could be counted. */
function gapsIn(counts: Count[], hasKeyStore: boolean): Problem[] {
  if (!counts.some(({ usesKeyring }) => usesKeyring)) {
    const message = 'No listed place uses it. Set keyring to the one that your application loads.';
    return [problemOf('keyring', usageError(message))];
  }
  const withTenants = !hasKeyStore && counts.find(({ usage }) => Object.keys(usage).some(isTenantKeyId));
  if (!withTenants) return [];
  const message =
    "It holds records under tenants' keys, but the tenant key store is not listed. Add tenants.";
  return [problemOf(withTenants.name, usageError(message))];
}
