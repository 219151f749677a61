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
import { type Moment, type Sighting, sightingOf } from './sighting.js';

export interface CacheSettings {
  cacheFor: number;
  cacheSize: number;
  timeout: number;
}

/** What is under way for one tenant. It exists only while something is. */
interface Traffic {
  calls: number;
  /** The last answer, and its place in the order. Unlike the cache's, it cannot be evicted. */
  last?: { sighting: Sighting; arrived: number };
  reading?: Promise<Sighting> | undefined;
  /** A read that has not asked the store yet, so whoever joins it gets an answer from after their call. */
  nextRead?: Promise<Sighting> | undefined;
  coolingDown?: Promise<Sighting> | undefined;
  creating?: Promise<Sighting> | undefined;
}

type Version = Pick<Sighting, 'revision' | 'mark'>;

/** The least time between two reads of one tenant that unknown ids cause in vain. */
const MISS_COOLDOWN_MS = 250;

export class TenantCache {
  readonly #store: SealedStore<TenantRecord>;
  readonly #settings: CacheSettings;
  /** The one that was read longest ago comes first. */
  readonly #sightings = new Map<string, Sighting>();
  /** What is left of the sightings that were dropped last, so that a loss is still noticed. */
  readonly #dropped = new Map<string, Version>();
  readonly #traffic = new Map<string, Traffic>();
  #order = 0;

  constructor(store: SealedStore<TenantRecord>, settings: CacheSettings) {
    this.#store = store;
    this.#settings = settings;
  }

  now(): number {
    return this.#store.serializer.now();
  }

  /** A sighting whose `order` is higher than this was asked for later. */
  get order(): number {
    return this.#order;
  }

  /** Undefined in the state "unknown". */
  known(tenant: string): Sighting | undefined {
    const sighting = this.#sightings.get(tenant);
    return sighting && this.#isCurrent(sighting) ? sighting : undefined;
  }

  /** For the state "unknown". It joins a read that is under way. */
  async learn(tenant: string): Promise<Sighting> {
    if (this.#settings.cacheFor === 0) return this.readAnew(tenant);
    const sighting = await (this.#traffic.get(tenant)?.reading ?? this.readAnew(tenant));
    return this.#isCurrent(sighting) ? sighting : this.readAnew(tenant);
  }

  /** A read that asks the store after this call. One runs at a time, and all who come meanwhile share the next. */
  readAnew(tenant: string): Promise<Sighting> {
    return this.#during(tenant, (traffic) => {
      traffic.nextRead ??= Promise.allSettled([traffic.reading]).then(() => {
        traffic.nextRead = undefined;
        const reading = this.#ask(tenant, traffic, async () => (await this.#read(tenant)).value);
        return (traffic.reading = reading.finally(() => (traffic.reading = undefined)));
      });
      return traffic.nextRead;
    });
  }

  /** The next answer of the store, for a key id that the last one lacked. It may have been asked for already. */
  readForMiss(tenant: string): Promise<Sighting> {
    const read = (): Promise<Sighting> => {
      const last = this.#sightings.get(tenant);
      if (last) last.missedAt = Date.now();
      return this.readAnew(tenant);
    };
    return this.#during(tenant, (traffic) => {
      const underWay = traffic.nextRead ?? traffic.reading ?? traffic.coolingDown;
      if (underWay) return underWay;
      const sinceMiss = Math.abs(Date.now() - (this.#sightings.get(tenant)?.missedAt ?? -Infinity));
      if (sinceMiss >= MISS_COOLDOWN_MS) return read();
      traffic.coolingDown = sleep(MISS_COOLDOWN_MS - sinceMiss).then(() => {
        traffic.coolingDown = undefined;
        return read();
      });
      return traffic.coolingDown;
    });
  }

  /** Makes the first keys, unless another process has. Either way the answer is what the store holds. */
  create(tenant: string): Promise<Sighting> {
    return this.#during(tenant, (traffic) => {
      traffic.creating ??= this.change(tenant, (record) => record ?? newTenant(this.now())).finally(
        () => (traffic.creating = undefined),
      );
      return traffic.creating;
    });
  }

  /** Changes the record by compare-and-swap. The cache gets the new one only once the store has it. */
  change(tenant: string, change: (record: TenantRecord | undefined) => TenantRecord): Promise<Sighting> {
    const write = async (): Promise<TenantRecord> => {
      const { records } = this.#store;
      const { value } = await records.update(records.keyOf(tenant), ({ value: current }) => {
        checkRecord(current);
        const next = change(current);
        return next === current ? undefined : { value: next, isFinal: true };
      });
      return value!;
    };
    return this.#during(tenant, (traffic) => this.#ask(tenant, traffic, write));
  }

  forget(tenant: string): void {
    this.#sightings.delete(tenant);
  }

  /** Not `get`, which would move the record to this process's root key: a look at a tenant writes nothing. */
  #read(tenant: string): Promise<Reading<TenantRecord>> {
    return this.#store.records.read(this.#store.records.keyOf(tenant));
  }

  #isCurrent(asked: Moment): boolean {
    const { cacheFor } = this.#settings;
    return Math.abs(this.now() - asked.time) < cacheFor && performance.now() - asked.ticks < cacheFor;
  }

  async #during(tenant: string, call: (traffic: Traffic) => Promise<Sighting>): Promise<Sighting> {
    const traffic = this.#traffic.get(tenant) ?? { calls: 0 };
    this.#traffic.set(tenant, traffic);
    traffic.calls++;
    try {
      return await call(traffic);
    } finally {
      if (--traffic.calls === 0) this.#traffic.delete(tenant);
    }
  }

  async #ask(
    tenant: string,
    traffic: Traffic,
    question: () => Promise<TenantRecord | undefined>,
  ): Promise<Sighting> {
    const { timeout } = this.#settings;
    const asked: Moment = { order: ++this.#order, time: this.now(), ticks: performance.now() };
    const record = await within(timeout, question(), () => {
      throw new SealpackError('ERR_STORAGE', `The store of tenant keys gave no answer in ${timeout} ms.`);
    });
    checkRecord(record);

    const before = this.#sightings.get(tenant);
    const sighting = sightingOf(record, asked, before);
    const { last } = traffic;
    if (last && last.arrived > asked.order && last.sighting.revision > sighting.revision)
      return last.sighting;
    if (isLoss(before ?? this.#dropped.get(tenant), sighting)) warnOfLoss();
    traffic.last = { sighting, arrived: ++this.#order };
    this.#remember(tenant, sighting);
    return sighting;
  }

  #remember(tenant: string, sighting: Sighting): void {
    this.#sightings.delete(tenant);
    this.#dropped.delete(tenant);
    for (const [name, oldest] of this.#sightings) {
      if (this.#sightings.size < this.#settings.cacheSize && this.#isCurrent(oldest)) break;
      this.#sightings.delete(name);
      if (this.#dropped.size >= this.#settings.cacheSize)
        this.#dropped.delete(this.#dropped.keys().next().value!);
      this.#dropped.set(name, { revision: oldest.revision, mark: oldest.mark });
    }
    this.#sightings.set(tenant, sighting);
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
