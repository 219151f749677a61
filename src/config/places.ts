// From a configuration to its places. A place is one namespace of a backend, or one column of a table.
import { escapeControls, quote, usageError } from '../base/errors.js';
import { checkMethods } from '../base/option-checks.js';
import type { ListingKeyProvider } from '../keys/key.js';
import type { Serializer } from '../serializer.js';
import type { Backend } from '../store/backend.js';
import type { RecordTable } from '../store/record-table.js';
import { STORE_OF, type SealedStore } from '../store/sealed-store.js';
import { isErased } from '../tenants/record.js';
import type { TenantStatus } from '../tenants/tenant-keys.js';
import { type ColumnEntry, type Config, type TenantsConfig, itemsOf, noPlaces } from './config.js';

/** Why a place could not be counted or re-encrypted. */
export interface Problem {
  place: string;
  code: string;
  message: string;
}

/** Whose keys a place is under: the application's, or one tenant's. */
export interface Owner {
  tenant: string | undefined;
  serializer: Serializer;
  /** Calls `work` in this owner's async context. */
  run<T>(work: () => Promise<T>): Promise<T>;
}

export interface StorePlace {
  name: string;
  table: RecordTable;
  /** Several, if tenants share the namespace. */
  owners: Owner[];
}

export interface ColumnPlace {
  name: string;
  entry: ColumnEntry;
  searchKeys: ListingKeyProvider | undefined;
  owners: [Owner];
}

export type Place = StorePlace | ColumnPlace;

/** The listed namespaces of one database. */
export interface StoreGroup {
  backend: Backend;
  places: Map<string, StorePlace>;
}

/** The listed parts of one column, by their `where`. */
export interface ColumnGroup {
  name: string;
  places: Map<string, ColumnPlace>;
}

export const EVERY_ROW = '[]';
const KEY_STORE = 'tenant key store';

export function problemOf(place: string, error: unknown): Problem {
  const { code = 'ERR_UNKNOWN', message = error } = Object(error) as { code?: unknown; message?: unknown };
  return { place, code: String(code), message: escapeControls(String(message)) };
}

/** The first few, and how many more there are. */
export function someOf(items: readonly string[], most: number, separator = ', '): string {
  const shown = items.slice(0, most).join(separator);
  return items.length > most ? `${shown} and ${items.length - most} more` : shown;
}

/** Finds a value by an object and a name, such as a client and its table. */
class PairMap<T> {
  readonly #maps = new Map<object, Map<string, T>>();

  /** The value that is there, which is `fresh` if there was none. */
  claim(object: object, name: string, fresh: T): T {
    const map = this.#maps.get(object) ?? new Map<string, T>();
    if (!map.has(name)) this.#maps.set(object, map.set(name, fresh));
    return map.get(name)!;
  }
}

/** Every place of a configuration. What cannot be listed becomes a problem, and does not hide the rest. */
export class Places {
  readonly groups = new Set<StoreGroup>();
  readonly columns = new Set<ColumnGroup>();
  readonly tenants = new Map<string, TenantStatus>();
  readonly problems: Problem[] = [];
  hasKeyStore = false;
  readonly #groupBySource = new PairMap<StoreGroup>();
  readonly #columnByLocation = new PairMap<ColumnGroup>();

  static async of({ stores, columns, tenants }: Config, signal?: AbortSignal): Promise<Places> {
    const places = new Places();
    const application = { tenant: undefined, run: <T>(work: () => Promise<T>): Promise<T> => work() };
    await places.#addAll({ stores, columns }, application);
    if (tenants) {
      await places.attempt(KEY_STORE, () => places.#addStore(tenants.keys, application));
      await places.attempt('tenants.list', () => places.#addTenants(tenants, signal));
    }
    signal?.throwIfAborted();
    if (places.groups.size + places.columns.size + places.problems.length === 0) throw noPlaces();
    return places;
  }

  /** Turns what `work` throws into a problem of that place. */
  async attempt(place: string, work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.problems.push(problemOf(place, error));
    }
  }

  async #addAll(lists: Pick<Config, 'stores' | 'columns'>, owner: Omit<Owner, 'serializer'>): Promise<void> {
    const suffix = suffixFor(owner.tenant);
    await this.attempt(`stores${suffix}`, async () => {
      for (const [index, item] of (await itemsOf(lists.stores, 'stores')).entries())
        await this.attempt(`stores[${index}]${suffix}`, () => this.#addStore(item, owner));
    });
    await this.attempt(`columns${suffix}`, async () => {
      for (const [index, entry] of (await itemsOf(lists.columns, 'columns')).entries())
        await this.attempt(`columns[${index}]${suffix}`, async () => this.#addColumn(entry, owner));
    });
  }

  async #addStore(item: object, owner: Omit<Owner, 'serializer'>): Promise<void> {
    const { table, serializer } = await storeOf(item);
    const { backend, namespace } = table;
    const { client, name } = backend.source ?? { client: backend, name: '' };
    const group = this.#groupBySource.claim(client, name, { backend, places: new Map() });
    this.groups.add(group);

    const isKeyStore = 'keysOf' in item;
    this.hasKeyStore ||= isKeyStore;
    const label = isKeyStore ? KEY_STORE : `store ${quote(namespace)}`;
    const place = group.places.get(namespace) ?? { name: label, table, owners: [] };
    group.places.set(namespace, place);
    place.owners.push({ ...owner, serializer });
    place.name = place.owners.length === 1 ? label + suffixFor(owner.tenant) : label;
  }

  #addColumn(entry: ColumnEntry, owner: Omit<Owner, 'serializer'>): void {
    checkMethods(
      entry?.sealed,
      ['migrate', 'keysInUse'],
      'A column is { sealed, db, table, column, primaryKey }, where sealed is a SealedColumn.',
    );
    const { sealed, db, schema, table, column, where = {} } = entry;
    const { serializer, searchKeys } = sealed.keysInUse();
    const label = `column ${quote([schema ?? [], table, column].flat().join('.'))}`;
    const name = label + suffixFor(owner.tenant);
    const location = JSON.stringify([schema, table, column]);
    const group = this.#columnByLocation.claim(db, location, { name: label, places: new Map() });
    const rows = JSON.stringify(Object.entries(where).map(String));
    if (group.places.has(rows)) {
      throw usageError(
        `The rows of ${name} are listed twice. If tenants share the table, give each its own where, such as { tenant_id: name }.`,
      );
    }
    group.places.set(rows, { name, entry, searchKeys, owners: [{ ...owner, serializer }] });
    this.columns.add(group);
  }

  async #addTenants(config: TenantsConfig, signal: AbortSignal | undefined): Promise<void> {
    const { keys, list, stores, columns, inTenant } = config;
    const keyStore = await storeOf(keys);
    // The key store is read first, so that a tenant who signs up meanwhile is not taken for one that is left out.
    const unlisted = new Set<string>();
    try {
      for await (const page of keyStore.table.scanWhole()) for (const { key } of page) unlisted.add(key);
    } catch (error) {
      this.problems.push(problemOf(KEY_STORE, error));
      return;
    }

    for (const tenant of new Set(await itemsOf(list, 'tenants.list'))) {
      if (signal?.aborted) return;
      if (typeof tenant !== 'string')
        throw usageError("tenants.list must return the tenants' names as strings.");
      unlisted.delete(keyStore.records.keyOf(tenant));
      await this.attempt(`tenant ${quote(tenant)}`, async () => {
        const status = await keys.status(tenant);
        this.tenants.set(tenant, status);
        if (status.state === 'erased') return;
        const run: Owner['run'] = async (work) => (inTenant ? inTenant(tenant, work) : work());
        const lists = {
          stores: stores && (() => stores(tenant)),
          columns: columns && (() => columns(tenant)),
        };
        const isDone = await run(() => this.#addAll(lists, { tenant, run }).then(() => true));
        if (!isDone) throw usageError('tenants.inTenant must call work, and return what that returns.');
      });
    }
    await this.attempt(KEY_STORE, () => checkAllErased(keyStore, unlisted));
  }
}

function suffixFor(tenant: string | undefined): string {
  return tenant === undefined ? '' : ` of tenant ${quote(tenant)}`;
}

/** The object may come from another copy of this package, so it is known by its members alone. */
async function storeOf(item: object): Promise<SealedStore> {
  const getStore = (item as Partial<SealedStore> | undefined)?.[STORE_OF];
  if (typeof getStore === 'function') return getStore.call(item);
  throw usageError(
    'This is not a SealedStore, SessionStore, Sessions, TokenCache or Keyv adapter of sealpack 1.2 or later.',
  );
}

/** The key store has only hashes of names, so a tenant is named by its key. */
async function checkAllErased(keyStore: SealedStore, entries: Set<string>): Promise<void> {
  const keyIds: string[] = [];
  for (const entry of entries) {
    const { value } = await keyStore.records.read(entry);
    if (value === undefined || isErased(Object(value))) continue;
    keyIds.push(String((value as Partial<TenantStatus> | null)?.keys?.[0]?.id));
  }
  if (keyIds.length === 0) return;
  throw usageError(
    `It has ${keyIds.length === 1 ? 'a tenant' : `${keyIds.length} tenants`} that tenants.list leaves out, such as the one with key ${keyIds[0]}. ` +
      'List every tenant that has not been erased.',
  );
}
