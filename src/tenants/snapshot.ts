// One answer of the key store, in the form in which a process holds it. Each call for a tenant goes through
// this, and with many tenants each further object on the way is a miss in the processor's cache.
import { equalBytes } from '@noble/ciphers/utils.js';
import { type Key, concealedSecret } from '../keys/key.js';
import { type StoredKey, type TenantRecord, isErased } from './record.js';

/** When the store was asked. */
export interface Moment {
  /** Counts what happens in one cache. */
  readonly order: number;
  /** The serializer's clock goes on while a machine sleeps, and the monotonic `ticks` cannot be set back. */
  readonly time: number;
  readonly ticks: number;
}

/** A `concealedKey`, but for its getter, which all share: thousands of these must have one shape. */
export class CachedKey implements Key {
  static readonly #GETTER = {
    enumerable: true,
    get(this: CachedKey): Uint8Array {
      return this.#secret;
    },
  };

  readonly id: string;
  readonly activeFrom: number;
  declare readonly secret: Uint8Array;
  readonly #secret: Uint8Array;

  constructor({ id, secret, activeFrom }: StoredKey) {
    this.id = id;
    this.activeFrom = activeFrom;
    this.#secret = concealedSecret(secret);
    Object.defineProperty(this, 'secret', CachedKey.#GETTER);
  }
}

export interface TenantSnapshot extends Moment {
  readonly state: 'absent' | 'active' | 'erased';
  /** 0 for a tenant that is absent, and Infinity for one that is erased. */
  readonly revision: number;
  readonly erasedAt: number | undefined;
  /** These are as in the record. Only an active tenant has any. */
  readonly mark: string | undefined;
  readonly lastNumber: number;
  readonly keys: readonly CachedKey[];
  readonly searchKeys: readonly CachedKey[];
  /** When an unknown id last caused a read. A change of the record resets it: that read was not in vain. */
  missedAt: number;
}

/** Takes the secrets out of `record`. */
export function snapshotOf(
  record: TenantRecord | undefined,
  asked: Moment,
  last?: TenantSnapshot,
): TenantSnapshot {
  const active = isErased(record) ? undefined : record;
  const revision = isErased(record) ? Infinity : (record?.revision ?? 0);
  return {
    order: asked.order,
    time: asked.time,
    ticks: asked.ticks,
    state: stateOf(record),
    revision,
    erasedAt: isErased(record) ? record.erasedAt : undefined,
    mark: active?.mark,
    lastNumber: active?.lastNumber ?? 0,
    keys: active?.keys.map((key) => cachedKey(key, last?.keys)) ?? [],
    searchKeys: active?.searchKeys.map((key) => cachedKey(key, last?.searchKeys)) ?? [],
    missedAt: last?.revision === revision ? last.missedAt : -Infinity,
  };
}

function stateOf(record: TenantRecord | undefined): TenantSnapshot['state'] {
  if (record === undefined) return 'absent';
  return isErased(record) ? 'erased' : 'active';
}

/** A key that is still the same stays the same object, so that nothing is derived from it again. */
function cachedKey(stored: StoredKey, earlier: readonly CachedKey[] | undefined): CachedKey {
  const same = earlier?.find(({ id, secret }) => id === stored.id && equalBytes(secret, stored.secret));
  const key = same ?? new CachedKey(stored);
  stored.secret.fill(0);
  return key;
}
