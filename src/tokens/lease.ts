// Taking, renewing and giving up the right to call `load`. entry.ts has the states of a lease.
import { notify } from '../base/reporting.js';
import { type Entry, type TokenEntries, belongsTo, isHeld } from './entry.js';

/** One refresh's attempts at the lease of one id. */
export class LeaseHolder<T> {
  readonly name: string;
  readonly #entries: TokenEntries<T>;
  readonly #id: string;

  constructor(entries: TokenEntries<T>, id: string, name: string = crypto.randomUUID()) {
    this.#entries = entries;
    this.#id = id;
    this.name = name;
  }

  mayTake(entry: Entry<T> | undefined): boolean {
    if (this.#entries.pauseLeft(entry) > 0) return false;
    return !isHeld(entry?.lease) || belongsTo(entry.lease, this.name);
  }

  /** The entry with the lease taken. A lapsed lease is only claimed, and must be taken a second time. */
  taken(entry: Entry<T> | undefined): Entry<T> {
    const lease = this.#entries.leaseFor(this.name);
    // With no token there is nothing that the lapsed holder could have spent.
    if (entry?.token && entry.lease?.until && !belongsTo(entry.lease, this.name))
      lease.from = entry.lease.from ?? entry.lease.holder;
    const turns = (entry?.turns ?? 0) + Number(entry?.lease?.holder !== this.name);
    return { generation: this.name, ...entry, lease, turns };
  }

  /** Renews the lease until `work` settles. */
  async renewDuring<R>(work: Promise<R>): Promise<R> {
    let isRenewing = false;
    let isOver = false;
    const renew = async (): Promise<void> => {
      if (isRenewing) return;
      isRenewing = true;
      await this.#change((entry) =>
        !isOver && belongsTo(entry?.lease, this.name) ? this.taken(entry) : undefined,
      );
      isRenewing = false;
    };
    const heartbeat = setInterval(renew, this.#entries.leaseTime / 4);
    heartbeat.unref?.();
    try {
      return await work;
    } finally {
      isOver = true;
      clearInterval(heartbeat);
    }
  }

  /** Counts a failure and frees the lease. Returns the entry, or undefined if the store failed: the lease then lapses. */
  fail({ keepsLease }: { keepsLease: boolean }): Promise<Entry<T> | undefined> {
    return this.#change((entry) => {
      if (entry?.lease?.holder !== this.name) return undefined;
      const lease = keepsLease ? entry.lease : { holder: this.name, until: 0 };
      return { ...entry, ...this.#entries.afterFailure(entry), lease };
    });
  }

  async #change(change: (entry?: Entry<T>) => Entry<T> | undefined): Promise<Entry<T> | undefined> {
    try {
      return await this.#entries.change(this.#id, change);
    } catch (error) {
      notify(this.#entries.store.onError, error);
      return undefined;
    }
  }
}
