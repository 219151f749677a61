// What the store holds for one token id. Releases 1.0 and 1.1 read and write the same entries.
//
// The token is in one of these states, by the serializer's clock:
//
//   none      never loaded, deleted, or kept too long   callers wait for a load, which gets no `previous`
//   fresh     before refreshAt                          callers get it
//   due       before expiresAt                          callers get it if a refresh fails or is slow
//   expired   later, or marked by `expire`              callers wait for a load, which gets it as `previous`
//
// The lease is the right to call `load`. It is in one of these, by each machine's clock:
//
//   free      absent, or `until` is 0    anyone may take it
//   held      before `until`             its holder loads, and renews it; the others wait
//   lapsed    after `until`              its holder has died, or is cut off and has the only good token
//   claimed   held, and has `from`       taken over from a lapsed holder, who may still take it back or store
//   stuck     held, and has `isStuck`    its holder has a token that cannot be stored; the others get an error
//
// Each refresh that gives no valid token counts as a failure, until one succeeds. By the serializer's clock:
//
//   retrying  no `retryAt`, or after it   the next call refreshes
//   paused    before `retryAt`            nobody takes the lease; callers get a valid token, or an error at once
//
// unsaved.ts has the states of a token that `load` returned and the store does not have yet.
import type { SealedStore } from '../store/sealed-store.js';

export interface Token<T> {
  value: T;
  /** 0 marks a token as expired, whatever a machine's clock says. */
  refreshAt: number;
  expiresAt: number;
  /** Until when it is given as `previous`, if that is not `keepExpired` after `expiresAt`. */
  keepUntil?: number;
}

export interface Lease {
  holder: string;
  until: number;
  from?: string;
  isStuck?: true;
}

/** The token and the right to replace it share one record, so that one swap covers both. */
export interface Entry<T> {
  /** Changes with each token and after a delete. A load that began in another generation is not stored. */
  generation: string;
  token?: Token<T>;
  lease?: Lease;
  /** How many loads have had the lease in this generation. */
  turns?: number;
  /** The turn of the load that gave the token, if it answered after another had begun. */
  tokenTurn?: number;
  /** How many refreshes in a row have failed. */
  failures?: number;
  retryAt?: number;
}

/** An entry that expires looks deleted, so one that a load may come back to outlasts any likely outage. */
const LEAST_KEEP_MS = 86_400_000;

const IMMEDIATE_RETRIES = 4;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 60_000;

export function withoutFailures<T>({ failures, retryAt, ...entry }: Entry<T>): Entry<T> {
  return entry;
}

export function isHeld(lease: Lease | undefined): lease is Lease {
  return lease !== undefined && Date.now() < lease.until;
}

/** True also if another has only claimed the lease, and has not called `load` yet. */
export function belongsTo(lease: Lease | undefined, holder: string): boolean {
  return lease?.holder === holder || lease?.from === holder;
}

/** The entries in the store, and the rules of time that they go by. */
export class TokenEntries<T> {
  readonly store: SealedStore<Entry<T>>;
  /** The length of a lease. */
  readonly leaseTime: number;
  readonly #refreshAhead: number | undefined;
  readonly #keepExpired: number;

  constructor(store: SealedStore, times: { refreshAhead?: number; lease?: number; keepExpired?: number }) {
    this.store = store as SealedStore<Entry<T>>;
    this.leaseTime = times.lease ?? 5000;
    this.#refreshAhead = times.refreshAhead;
    this.#keepExpired = times.keepExpired ?? 30 * 86_400_000;
  }

  isFresh(token: Token<T> | undefined): boolean {
    return token !== undefined && this.#now() < token.refreshAt;
  }

  isValid(token: Token<T> | undefined): boolean {
    return token !== undefined && token.refreshAt !== 0 && this.#now() < token.expiresAt;
  }

  /** True while `load` is to get the token as `previous`. */
  isKept(token: Token<T> | undefined): boolean {
    return token !== undefined && this.#now() < this.#keepUntil(token);
  }

  /** Milliseconds until a refresh may be tried, or 0. */
  pauseLeft(entry: Entry<T> | undefined): number {
    return Math.max((entry?.retryAt ?? -Infinity) - this.#now(), 0);
  }

  /** The count and the pause after one more failure. */
  afterFailure(entry: Entry<T>): Pick<Entry<T>, 'failures' | 'retryAt'> {
    const failures = (entry.failures ?? 0) + 1;
    if (failures <= IMMEDIATE_RETRIES) return { failures };
    const pause = Math.min(FIRST_PAUSE_MS * 2 ** (failures - IMMEDIATE_RETRIES - 1), LONGEST_PAUSE_MS);
    return { failures, retryAt: this.#now() + pause };
  }

  validFor(value: T, ttl: number): Token<T> {
    const asked = this.#refreshAhead ?? Math.min(60_000, ttl / 2);
    const expiresAt = this.#now() + ttl;
    // A token that lives no longer than refreshAhead would be refreshed on every call.
    return { value, expiresAt, refreshAt: expiresAt - (asked < ttl ? asked : ttl / 2) };
  }

  /** A value whose life is not known. No caller gets it, but the next load does. */
  onlyForLoad(value: T): Token<T> {
    const now = this.#now();
    const keepUntil = now + Math.max(this.#keepExpired, LEAST_KEEP_MS);
    return { value, refreshAt: 0, expiresAt: now, keepUntil };
  }

  /** The token as expired now, and kept as long as it would have been. */
  expired(token: Token<T>): Token<T> {
    const expiresAt = Math.min(token.expiresAt, this.#now());
    return { value: token.value, refreshAt: 0, expiresAt, keepUntil: this.#keepUntil(token) };
  }

  leaseFor(holder: string): Lease {
    return { holder, until: Date.now() + this.leaseTime };
  }

  /** Changes an entry by compare-and-swap, and returns the outcome. If `change` returns nothing, nothing is written. */
  async change(
    id: string,
    change: (entry: Entry<T> | undefined) => Entry<T> | undefined,
  ): Promise<Entry<T> | undefined> {
    const { records } = this.store;
    const outcome = await records.update(records.keyOf(id), (seen) => {
      const value = change(seen.value);
      return value && { value, expiry: { ttl: this.ttlOf(value) } };
    });
    return outcome.value;
  }

  ttlOf({ token, lease }: Entry<T>): number {
    const forToken = token ? this.#keepUntil(token) - this.#now() : 0;
    return Math.max(forToken, lease ? LEAST_KEEP_MS + 2 * this.leaseTime : 1);
  }

  #keepUntil(token: Token<T>): number {
    return token.keepUntil ?? token.expiresAt + this.#keepExpired;
  }

  #now(): number {
    return this.store.serializer.now();
  }
}
