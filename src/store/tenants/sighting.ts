// One answer of the key store, in the form in which a process holds it.
import { equalBytes } from '@noble/ciphers/utils.js';
import { type Key, concealedKey } from '../../keys/key.js';
import { type KeyKind, type StoredKey, type TenantRecord, isErased } from './record.js';

/** When the store was asked. */
export interface Moment {
  /** Counts what happens in one cache. */
  order: number;
  /** The serializer's clock goes on while a machine sleeps, and the monotonic `ticks` cannot be set back. */
  time: number;
  ticks: number;
}

export interface HeldKey {
  id: string;
  key: Key;
  activeFrom: number;
}

export type HeldKeys = Record<KeyKind, HeldKey[]> & { mark: string; lastNumber: number };

export interface Sighting {
  readonly asked: Moment;
  readonly state: 'absent' | 'active' | 'erased';
  /** 0 for a tenant that is absent, and Infinity for one that is erased. */
  readonly revision: number;
  readonly held: HeldKeys | undefined;
  readonly erasedAt: number | undefined;
  /** When an unknown id last caused a read. A change of the record resets it: that read was not in vain. */
  missedAt: number;
}

/** Takes the secrets out of `record`. */
export function sightingOf(record: TenantRecord | undefined, asked: Moment, last?: Sighting): Sighting {
  const nothing = { asked, held: undefined, erasedAt: undefined, missedAt: -Infinity };
  if (!record) return { ...nothing, state: 'absent', revision: 0, missedAt: last?.missedAt ?? -Infinity };
  if (isErased(record)) return { ...nothing, state: 'erased', revision: Infinity, erasedAt: record.erasedAt };
  const { mark, lastNumber, revision } = record;
  const keys = record.keys.map((key) => hold(key, last?.held?.keys));
  const searchKeys = record.searchKeys.map((key) => hold(key, last?.held?.searchKeys));
  const missedAt = last?.revision === revision ? last.missedAt : -Infinity;
  return { ...nothing, state: 'active', revision, held: { mark, lastNumber, keys, searchKeys }, missedAt };
}

/** A key that is still the same stays the same object, so that nothing is derived from it again. */
function hold({ id, secret, activeFrom }: StoredKey, earlier: HeldKey[] | undefined): HeldKey {
  const same = earlier?.find((held) => held.id === id && equalBytes(held.key.secret, secret));
  const key = same?.key ?? concealedKey(id, secret);
  secret.fill(0);
  return { id, key, activeFrom };
}
