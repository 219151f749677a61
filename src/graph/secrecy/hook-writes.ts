// What arrived encrypted stays encrypted, also when `migrate` or `afterRead` moves it. A hook can put a secret in any
// field, so what it puts in one stays clear only if that was a clear value of the same instance. No secret is consulted.
import { dataOf, isLeaf } from '../contents.js';
import { isObject } from '../properties.js';

type Fields = ReadonlyMap<string, unknown>;

/** How many parts of shared objects one read may search, besides a few for each object that it has met. */
const SEARCH_BUDGET = 1_000_000;

/** The names and values in a container. Anything else is a leaf: instances have marks of their own. */
function partsOf(object: object): unknown[] | undefined {
  const data = dataOf(object);
  return !data || isLeaf(data) ? undefined : [...(data.names ?? []), ...data.items];
}

/** One instance that `migrate` has seen. */
export interface Migration {
  before: Fields;
  encrypted: ReadonlySet<string>;
}

/**
 * Watches all the migrations of one read. A container is looked at once before the first hook that can reach it, and
 * once after the last, however many instances share it.
 */
export class MigrationWatch {
  /** Each container as it first was, and the migration that met it first. */
  readonly #originals = new Map<object, { parts: unknown[]; owner: Migration }>();
  readonly #partsNow = new Map<object, unknown[] | undefined>();
  readonly #sharedContents = new Map<object, Set<unknown>>();
  /** The objects that arrived encrypted, which a clear field may share. */
  readonly #secret = new Set<unknown>();
  #secretCount = 0;
  #altered: Set<object> | undefined;
  #searched = 0;

  /** Call it before the hook runs. */
  begin(fields: object, encrypted: readonly string[], secretObjects: readonly unknown[]): Migration {
    while (this.#secretCount < secretObjects.length) this.#secret.add(secretObjects[this.#secretCount++]);
    const migration = { before: new Map(Object.entries(fields)), encrypted: new Set(encrypted) };
    const found = [...migration.before.values()];
    for (const item of found) {
      const parts = isObject(item) && !this.#originals.has(item) ? partsOf(item) : undefined;
      if (!parts) continue;
      this.#originals.set(item as object, { parts, owner: migration });
      for (const part of parts) if (isObject(part)) found.push(part);
    }
    return migration;
  }

  /** The fields that may now hold a secret. Call it once every migration has run. */
  untraced(migration: Migration, after: Fields): string[] {
    const altered = (this.#altered ??= this.#findAltered());
    const { before, encrypted } = migration;
    const changed = [...after].filter(
      ([name, value]) =>
        !before.has(name) || !Object.is(value, before.get(name)) || altered.has(value as object),
    );
    if (changed.length === 0) return [];

    // If an encrypted field is gone, a new field may be that one renamed. Then only a value that moved counts as clear.
    const lostSecret = [...encrypted].some((name) => !after.has(name));
    const sources = [...before].filter(
      ([name, value]) =>
        !encrypted.has(name) && !(lostSecret && !isObject(value) && Object.is(after.get(name), value)),
    );
    const clear = this.#contents([...before.keys(), ...sources.map(([, value]) => value)], migration);
    if (!clear) return changed.map(([name]) => name);
    const isClear = (item: unknown): boolean =>
      !(isObject(item) && this.#secret.has(item)) && clear.some((items) => items.has(item));
    return changed.filter(([, value]) => !this.#isTraced(value, migration, isClear)).map(([name]) => name);
  }

  /** The containers that hold something else than they did, at any depth. */
  #findAltered(): Set<object> {
    const altered = new Set<object>();
    for (const [object, { parts }] of this.#originals) {
      const now = partsOf(object);
      if (now?.length !== parts.length || now.some((part, slot) => !Object.is(part, parts[slot])))
        altered.add(object);
    }
    if (altered.size === 0) return altered;
    const holders = new Map<unknown, object[]>([...this.#originals.keys()].map((object) => [object, []]));
    for (const [object, { parts }] of this.#originals)
      for (const part of parts) holders.get(part)?.push(object);
    for (const object of altered) for (const holder of holders.get(object)!) altered.add(holder);
    return altered;
  }

  /** All that the values held before the hook, as sets. Undefined if that is too much to search. */
  #contents(values: unknown[], migration: Migration): Set<unknown>[] | undefined {
    const own = new Set(values);
    const sets = [own];
    for (const item of own) {
      const original = this.#secret.has(item) ? undefined : this.#originals.get(item as object);
      if (original?.owner === migration) {
        for (const part of original.parts) own.add(part);
      } else if (original) {
        const shared = this.#contentsOfShared(item as object);
        if (!shared) return undefined;
        sets.push(shared);
      }
    }
    return sets;
  }

  #contentsOfShared(object: object): Set<unknown> | undefined {
    if (this.#sharedContents.has(object)) return this.#sharedContents.get(object);
    if (this.#searched > SEARCH_BUDGET + 8 * this.#originals.size) return undefined;
    const items = new Set<unknown>([object]);
    for (const item of items) {
      const parts = (!this.#secret.has(item) && this.#originals.get(item as object)?.parts) || [];
      for (const part of parts) items.add(part);
      this.#searched += parts.length;
    }
    this.#sharedContents.set(object, items);
    return items;
  }

  #isTraced(value: unknown, migration: Migration, isClear: (item: unknown) => boolean): boolean {
    const found = new Set<object>();
    // True if the item is clear, or is a container whose parts will decide.
    const accept = (item: unknown): boolean => {
      const original = this.#originals.get(item as object);
      if (!isObject(item) || (original && !this.#altered!.has(item))) return isClear(item);
      // Another instance's hook may have altered it.
      if (original && original.owner !== migration) return false;
      if (!this.#partsNow.has(item)) this.#partsNow.set(item, partsOf(item));
      if (!this.#partsNow.get(item)) return isClear(item);
      found.add(item);
      return true;
    };
    if (!accept(value)) return false;
    for (const object of found) if (!this.#partsNow.get(object)!.every(accept)) return false;
    return true;
  }
}

/**
 * For `afterRead`. Call it before the hook runs, and its result afterwards: that names the fields which may now
 * hold a secret. It does not look inside objects.
 */
export function watchFields(instance: object, isEncrypted: (name: string) => boolean): () => string[] {
  const before = new Map(Object.entries(instance));
  return () => {
    const clear = new Set<unknown>(before.keys());
    for (const [name, value] of before) if (!isEncrypted(name)) clear.add(value);
    return Object.entries(instance)
      .filter(
        ([name, value]) => !(before.has(name) && Object.is(value, before.get(name))) && !clear.has(value),
      )
      .map(([name]) => name);
  };
}
