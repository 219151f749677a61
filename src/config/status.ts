import { checkOptionNames } from '../base/option-checks.js';
import { UNREADABLE, type Usage, countIn, sumOf } from '../store/rotation.js';
import { isTenantKeyId } from '../tenants/record.js';
import type { TenantKeyStatus, TenantStatus } from '../tenants/tenant-keys.js';
import { type Census, type Count, missingKeys, takeCensus } from './census.js';
import { type Config, defineConfig, keyringSourceOf, loadKeyring } from './config.js';
import type { Problem } from './places.js';
import { mayBeCached, reasonsToKeep, unidentifiedIndexes } from './removal.js';

/** One key. It is `unused` only if every place was counted, and nothing in them uses it or may. */
export interface KeyStatus {
  id: string;
  state: 'current' | 'staged' | 'in-use' | 'unused';
  /** The records and column values under it. For a search key, the blind indexes that it made. */
  records: number;
}

/** One store or column. */
export interface PlaceStatus {
  name: string;
  /** The tenant that has this place to itself. */
  tenant?: string;
  /** False for a namespace or rows that the configuration leaves out, although they hold records under these keys. */
  listed: boolean;
  /** Records by key id, and under `(plaintext)` and `(unreadable)`. */
  keys: Usage;
  /** Blind indexes by search key, as `SealedColumn.searchKeyUsage` counts them. */
  searchKeys?: Usage;
}

/** The keys of one tenant, newest first. */
export interface TenantUsage {
  name: string;
  state: TenantStatus['state'];
  keys: KeyStatus[];
  searchKeys: KeyStatus[];
}

/** What `status` returns, and `sealpack status --json` prints. */
export interface Status {
  /** False if there are `problems`. The counts are then too low, and no key is `unused`. */
  ok: boolean;
  /** The keys of the configuration's keyring, in its order. */
  keys: KeyStatus[];
  /** The columns' search keys, other than those of tenants. */
  searchKeys: KeyStatus[];
  /** The ids that records name and the keyring lacks. It may be out of date. */
  missingKeys: string[];
  tenants: TenantUsage[];
  places: PlaceStatus[];
  problems: Problem[];
}

/** Counts every place by key. It writes nothing, and cannot see cookies, files or backups. */
export async function status(config: Config, options: { signal?: AbortSignal } = {}): Promise<Status> {
  checkOptionNames(options, ['signal'], 'status');
  const { keyring } = await loadKeyring(keyringSourceOf(defineConfig(config)));
  return statusOf(await takeCensus(config, keyring, options.signal), config.tenants?.keys.cacheFor ?? 0);
}

function keyStatus(
  id: string,
  totals: Usage,
  { isCurrent, isStaged, mayBeUsed }: Record<'isCurrent' | 'isStaged' | 'mayBeUsed', boolean>,
): KeyStatus {
  const records = countIn(totals, id);
  if (isCurrent) return { id, state: 'current', records };
  if (isStaged) return { id, state: 'staged', records };
  return { id, state: records > 0 || mayBeUsed ? 'in-use' : 'unused', records };
}

function statusOf(census: Census, cacheFor: number): Status {
  const { keyring, counts, problems } = census;
  const records = sumOf(counts.map(({ usage }) => usage));
  const indexes = sumOf(counts.map(({ search }) => search?.usage));
  const isInDoubt =
    problems.length > 0 || UNREADABLE in records || counts.some((count) => unidentifiedIndexes(count) > 0);

  const keys = keyring.ids.map((id) =>
    keyStatus(id, records, {
      isCurrent: id === keyring.currentKey().id,
      isStaged: keyring.isStaged(id),
      mayBeUsed: reasonsToKeep(census, keyring.keyById(id)!).length > 0,
    }),
  );

  const held = counts.flatMap(({ search }) => search?.keys ?? []).filter(({ id }) => !isTenantKeyId(id));
  const searchKeys = [...new Set(held.map(({ id }) => id))].map((id) =>
    keyStatus(id, indexes, {
      isCurrent: held.some((key) => key.id === id && key.isCurrent),
      isStaged: held.some((key) => key.id === id && key.isStaged),
      mayBeUsed: isInDoubt,
    }),
  );

  const tenants = [...census.tenants].map(([name, tenant]) => {
    const listOf = (own: TenantKeyStatus[], totals: Usage): KeyStatus[] =>
      own.map(({ id, writes }, index) =>
        keyStatus(id, totals, {
          isCurrent: writes,
          isStaged: index < own.findIndex((key) => key.writes),
          mayBeUsed: isInDoubt || mayBeCached(tenant, id, cacheFor),
        }),
      );
    const { state } = tenant;
    return {
      name,
      state,
      keys: listOf(tenant.keys, records),
      searchKeys: listOf(tenant.searchKeys, indexes),
    };
  });

  const ours = new Set([...keyring.ids, ...tenants.flatMap((tenant) => tenant.keys.map(({ id }) => id))]);
  const matters = ({ place, usage }: Count): boolean =>
    place !== undefined || countIn(usage, UNREADABLE) > 0 || Object.keys(usage).some((id) => ours.has(id));
  const places = counts.filter(matters).map(placeStatus);
  return {
    ok: problems.length === 0,
    keys,
    searchKeys,
    missingKeys: missingKeys(census),
    tenants,
    places,
    problems,
  };
}

function placeStatus({ name, place, usage, search }: Count): PlaceStatus {
  const tenant = place?.owners.length === 1 ? place.owners[0]!.tenant : undefined;
  return {
    name,
    ...(tenant !== undefined && { tenant }),
    listed: place !== undefined,
    keys: usage,
    ...(search && { searchKeys: search.usage }),
  };
}
