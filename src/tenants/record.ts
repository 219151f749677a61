// What the key store holds for one tenant, and each change to it. Nothing here waits or remembers.
//
//   absent ── first write ──▶ active ── erase ──▶ erased
//                             ▲    │              nothing leaves this state, and `erase` also leads to it from absent
//                             └────┘ rotate, retire
import { bytesToHex } from '@noble/hashes/utils.js';
import { SealpackError, quote, usageError } from '../base/errors.js';
import { KEY_LENGTH } from '../crypto/aead.js';

export interface StoredKey {
  /** The tenant's mark, a dot, and a number that rises with each of its keys. */
  id: string;
  secret: Uint8Array;
  /** From when it writes, in milliseconds since 1970. */
  activeFrom: number;
}

export interface ActiveTenant {
  /** Random, so that a key id does not give the tenant's name away. */
  mark: string;
  /** Counts the changes, so that of two answers the newer is known. */
  revision: number;
  /** The number of the newest key of either kind. None is used twice. */
  lastNumber: number;
  /** Newest first. The first one writes. */
  keys: StoredKey[];
  /** Newest first. The first one whose time has come writes. */
  searchKeys: StoredKey[];
}

export interface ErasedTenant {
  erasedAt: number;
}

export type TenantRecord = ActiveTenant | ErasedTenant;
export type KeyKind = 'keys' | 'searchKeys';

interface Clock {
  now(): number;
}

const KEY_ID = /^(t[\da-f]{12})\.([1-9]\d{0,14})$/;

/** True if the id has the form that a tenant's keys have. */
export function isTenantKeyId(id: string): boolean {
  return KEY_ID.test(id);
}

/** What the ids of one tenant's keys share. */
export function markOf(id: string): string | undefined {
  return KEY_ID.exec(id)?.[1];
}

/**
 * True if the tenant may have got a key of this id since `known` was read. The id of a retired key, or of another
 * tenant's, tells by itself that it has not, so it costs no load.
 */
export function mayBeNewer(id: string, known: { mark: string | undefined; lastNumber: number }): boolean {
  const [, mark, number] = KEY_ID.exec(id) ?? [];
  if (mark === undefined) return false;
  return known.mark === undefined || (mark === known.mark && Number(number) > known.lastNumber);
}

export function isErased(record: object | undefined): record is ErasedTenant {
  return record !== undefined && 'erasedAt' in record;
}

/** The message leaves the name out: it is often personal, and logs outlast an erasure. */
export function erasedError(): SealpackError {
  return new SealpackError('ERR_KEY_ERASED', "This tenant's keys were erased. Its data is gone for good.");
}

/** Something else in the namespace must pass neither for keys nor for an erasure, and must not be overwritten. */
export function checkRecord(record: unknown): asserts record is TenantRecord | undefined {
  if (record === undefined) return;
  const { erasedAt, mark, keys, searchKeys } = Object(record) as Partial<ActiveTenant & ErasedTenant>;
  const isMarker = typeof erasedAt === 'number' && Object.keys(record!).length === 1;
  const hasKeys = typeof mark === 'string' && Array.isArray(keys) && Array.isArray(searchKeys);
  if (isMarker || (hasKeys && erasedAt === undefined)) return;
  throw usageError("This entry does not hold a tenant's keys. Give TenantKeys a namespace of its own.");
}

export function writingKey<K extends { activeFrom: number }>(
  keys: readonly K[],
  kind: KeyKind,
  clock: Clock,
): K {
  // A data key writes at once, whatever the clock of the machine that made it said.
  if (kind === 'keys' || keys.length === 1) return keys[0]!;
  const now = clock.now();
  return keys.find(({ activeFrom }) => activeFrom <= now) ?? keys.at(-1)!;
}

export function newTenant(now: number): ActiveTenant {
  const mark = `t${bytesToHex(crypto.getRandomValues(new Uint8Array(6)))}`;
  const empty = { mark, revision: 0, lastNumber: 0, keys: [], searchKeys: [] };
  return withNewKey(withNewKey(empty, 'keys', now, 1), 'searchKeys', now, 1);
}

/** A store that was restored has forgotten its newest keys. A step by one would give their ids out again. */
function randomStep(): number {
  return 1 + (crypto.getRandomValues(new Uint32Array(1))[0]! % 2 ** 24);
}

export function withNewKey(
  tenant: ActiveTenant,
  kind: KeyKind,
  activeFrom: number,
  step: number = randomStep(),
): ActiveTenant {
  const lastNumber = tenant.lastNumber + step;
  const secret = crypto.getRandomValues(new Uint8Array(KEY_LENGTH));
  const key = { id: `${tenant.mark}.${lastNumber}`, secret, activeFrom };
  return { ...tenant, revision: tenant.revision + 1, lastNumber, [kind]: [key, ...tenant[kind]] };
}

export function withoutKey(tenant: ActiveTenant, id: string, clock: Clock): ActiveTenant {
  const kind = tenant.keys.some((key) => key.id === id) ? 'keys' : 'searchKeys';
  const keys = tenant[kind];
  const index = keys.findIndex((key) => key.id === id);
  if (index < 0) throw noSuchKey(id);
  // Other processes may hold a staged key already, and would begin to write with it.
  if (index <= keys.indexOf(writingKey(keys, kind, clock))) {
    throw usageError(
      `Key ${quote(id)} writes, or is about to. Rotate, and move its records, before you retire it.`,
    );
  }
  return { ...tenant, revision: tenant.revision + 1, [kind]: keys.toSpliced(index, 1) };
}

export function noSuchKey(id: string): SealpackError {
  return new SealpackError('ERR_KEY_NOT_FOUND', `The tenant has no key ${quote(id)}. Nothing was changed.`);
}

/** True if the key is a former writer that a process may still have in its cache as the one that writes. */
export function mayStillWrite(
  tenant: { keys: Omit<StoredKey, 'secret'>[] },
  id: string,
  now: number,
  cacheFor: number,
): boolean {
  const successor = tenant.keys[tenant.keys.findIndex((key) => key.id === id) - 1];
  return successor !== undefined && now < successor.activeFrom + cacheFor;
}
