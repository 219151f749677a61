// What this process knows of each tenant. A tenant is in one of these states:
//
//   unknown   never read, evicted, or read over `cacheFor` ago   calls wait for a read, and get its error
//   absent    the store had no record                            a write makes the keys, and a read looks again
//   active    it had keys                                        calls are answered at once
//   erased    it had the marker                                  calls get ERR_KEY_ERASED
//
// Age counts from when the store was asked, not from its answer. Of two calls to the store that overlap, the
// higher revision stands, so a slow read cannot undo an erasure.
import { SealpackError } from '../base/errors.js';
import { warnOnce } from '../base/reporting.js';
import { sleep, within } from '../base/timers.js';
import type { Reading } from '../store/sealed-records.js';
import type { SealedStore } from '../store/sealed-store.js';
import { type TenantRecord, checkRecord, newTenant } from './record.js';
import { type Moment, type TenantSnapshot, snapshotOf } from './snapshot.js';

export interface CacheSettings {
  cacheFor: number;
  cacheSize: number;
  timeout: number;
}

/** What is under way for one tenant. It exists only while something is. */
interface PendingCalls {
  calls: number;
  /** The last answer, and its place in the order. Unlike the cache's, it cannot be evicted. */
  last?: { snapshot: TenantSnapshot; arrived: number };
  reading?: Promise<TenantSnapshot> | undefined;
  /** A read that has not asked the store yet, so whoever joins it gets an answer from after their call. */
  nextRead?: Promise<TenantSnapshot> | undefined;
  coolingDown?: Promise<TenantSnapshot> | undefined;
  creating?: Promise<TenantSnapshot> | undefined;
}

type Version = Pick<TenantSnapshot, 'revision' | 'mark'>;

/** The least time between two reads of one tenant that unknown ids cause in vain. */
const MISS_COOLDOWN_MS = 250;

export class TenantCache {
  readonly #store: SealedStore<TenantRecord>;
  readonly #settings: CacheSettings;
  /** The one that was read longest ago comes first. */
  readonly #snapshots = new Map<string, TenantSnapshot>();
  /** What is left of the snapshots that were dropped last, so that a loss is still noticed. */
  readonly #dropped = new Map<string, Version>();
  readonly #pending = new Map<string, PendingCalls>();
  #order = 0;

  constructor(store: SealedStore<TenantRecord>, settings: CacheSettings) {
    this.#store = store;
    this.#settings = settings;
  }

  now(): number {
    return this.#store.serializer.now();
  }

  /** A snapshot whose `order` is higher than this was asked for later. */
  get order(): number {
    return this.#order;
  }

  /** Undefined in the state "unknown". */
  known(tenant: string): TenantSnapshot | undefined {
    const snapshot = this.#snapshots.get(tenant);
    return snapshot && this.#isCurrent(snapshot) ? snapshot : undefined;
  }

  /** For the state "unknown". It joins a read that is under way. */
  async learn(tenant: string): Promise<TenantSnapshot> {
    if (this.#settings.cacheFor === 0) return this.readAnew(tenant);
    const snapshot = await (this.#pending.get(tenant)?.reading ?? this.readAnew(tenant));
    return this.#isCurrent(snapshot) ? snapshot : this.readAnew(tenant);
  }

  /** A read that asks the store after this call. One runs at a time, and all who come meanwhile share the next. */
  readAnew(tenant: string): Promise<TenantSnapshot> {
    return this.#during(tenant, (pending) => {
      pending.nextRead ??= Promise.allSettled([pending.reading]).then(() => {
        pending.nextRead = undefined;
        const reading = this.#ask(tenant, pending, async () => (await this.#read(tenant)).value);
        return (pending.reading = reading.finally(() => (pending.reading = undefined)));
      });
      return pending.nextRead;
    });
  }

  /** The next answer of the store, for a key id that the last one lacked. It may have been asked for already. */
  readForMiss(tenant: string): Promise<TenantSnapshot> {
    const read = (): Promise<TenantSnapshot> => {
      const last = this.#snapshots.get(tenant);
      if (last) last.missedAt = Date.now();
      return this.readAnew(tenant);
    };
    return this.#during(tenant, (pending) => {
      const underWay = pending.nextRead ?? pending.reading ?? pending.coolingDown;
      if (underWay) return underWay;
      const sinceMiss = Math.abs(Date.now() - (this.#snapshots.get(tenant)?.missedAt ?? -Infinity));
      if (sinceMiss >= MISS_COOLDOWN_MS) return read();
      pending.coolingDown = sleep(MISS_COOLDOWN_MS - sinceMiss).then(() => {
        pending.coolingDown = undefined;
        return read();
      });
      return pending.coolingDown;
    });
  }

  /** Makes the first keys, unless another process has. Either way the answer is what the store holds. */
  create(tenant: string): Promise<TenantSnapshot> {
    return this.#during(tenant, (pending) => {
      pending.creating ??= this.change(tenant, (record) => record ?? newTenant(this.now())).finally(
        () => (pending.creating = undefined),
      );
      return pending.creating;
    });
  }

  /** Changes the record by compare-and-swap. The cache gets the new one only once the store has it. */
  change(
    tenant: string,
    change: (record: TenantRecord | undefined) => TenantRecord,
  ): Promise<TenantSnapshot> {
    const write = async (): Promise<TenantRecord> => {
      const { records } = this.#store;
      const { value } = await records.update(records.keyOf(tenant), ({ value: current }) => {
        checkRecord(current);
        const next = change(current);
        return next === current ? undefined : { value: next, isFinal: true };
      });
      return value!;
    };
    return this.#during(tenant, (pending) => this.#ask(tenant, pending, write));
  }

  forget(tenant: string): void {
    this.#snapshots.delete(tenant);
  }

  /** Not `get`, which would move the record to this process's root key: a look at a tenant writes nothing. */
  #read(tenant: string): Promise<Reading<TenantRecord>> {
    return this.#store.records.read(this.#store.records.keyOf(tenant));
  }

  #isCurrent(asked: Moment): boolean {
    const { cacheFor } = this.#settings;
    return Math.abs(this.now() - asked.time) < cacheFor && performance.now() - asked.ticks < cacheFor;
  }

  async #during(
    tenant: string,
    call: (pending: PendingCalls) => Promise<TenantSnapshot>,
  ): Promise<TenantSnapshot> {
    const pending = this.#pending.get(tenant) ?? { calls: 0 };
    this.#pending.set(tenant, pending);
    pending.calls++;
    try {
      return await call(pending);
    } finally {
      if (--pending.calls === 0) this.#pending.delete(tenant);
    }
  }

  async #ask(
    tenant: string,
    pending: PendingCalls,
    question: () => Promise<TenantRecord | undefined>,
  ): Promise<TenantSnapshot> {
    const { timeout } = this.#settings;
    const asked: Moment = { order: ++this.#order, time: this.now(), ticks: performance.now() };
    const record = await within(timeout, question(), () => {
      throw new SealpackError('ERR_STORAGE', `The store of tenant keys gave no answer in ${timeout} ms.`);
    });
    checkRecord(record);

    const before = this.#snapshots.get(tenant);
    const snapshot = snapshotOf(record, asked, before);
    const { last } = pending;
    if (last && last.arrived > asked.order && last.snapshot.revision > snapshot.revision)
      return last.snapshot;
    if (isLoss(before ?? this.#dropped.get(tenant), snapshot)) warnOfLoss();
    pending.last = { snapshot, arrived: ++this.#order };
    this.#remember(tenant, snapshot);
    return snapshot;
  }

  #remember(tenant: string, snapshot: TenantSnapshot): void {
    this.#snapshots.delete(tenant);
    this.#dropped.delete(tenant);
    for (const [name, oldest] of this.#snapshots) {
      if (this.#snapshots.size < this.#settings.cacheSize && this.#isCurrent(oldest)) break;
      this.#snapshots.delete(name);
      if (this.#dropped.size >= this.#settings.cacheSize)
        this.#dropped.delete(this.#dropped.keys().next().value!);
      this.#dropped.set(name, { revision: oldest.revision, mark: oldest.mark });
    }
    this.#snapshots.set(tenant, snapshot);
  }
}

function isLoss(before: Version | undefined, after: Version): boolean {
  if (!before) return false;
  // Another process may have made new keys in place of the lost ones.
  const isRemade = before.mark !== undefined && after.mark !== undefined && before.mark !== after.mark;
  return isRemade || before.revision > after.revision;
}

function warnOfLoss(): void {
  warnOnce(
    'SEALPACK_TENANT_KEYS_LOST',
    "A tenant's entry in the store of tenant keys has gone, or is older than it was: keys or an erasure are " +
      'lost. Stop the writes and restore the store. Redis must persist and never evict.',
  );
}
