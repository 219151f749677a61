import { usageError } from '../base/errors.js';
import { checkFunction, checkOptionNames } from '../base/option-checks.js';
import { notify } from '../base/reporting.js';
import type { MigrationProgress } from '../columns/index.js';
import { PLAINTEXT, UNKNOWN_TERM } from '../columns/usage.js';
import { countIn, rotateAll, totalOf } from '../store/rotation.js';
import { isTenantKeyId, markOf } from '../tenants/record.js';
import { type Census, type Count, emptyPlaces, takeCensus, waitUntilSettled } from './census.js';
import { type Config, defineConfig, keyringSourceOf, loadKeyring } from './config.js';
import { type ColumnPlace, type Problem, type StorePlace, problemOf } from './places.js';

/** How far `reencrypt` has come. */
export interface ReencryptProgress {
  /** The records and column values that were there at the start. */
  total: number;
  scanned: number;
  /** Those that were re-encrypted. */
  rotated: number;
  /** Plaintext values that were encrypted. */
  sealed: number;
  /** Values that were decrypted, under the option `decrypt`. */
  decrypted: number;
  /** Those that could not be opened or written, and were left as they are. */
  failed: number;
}

/** Options of `reencrypt`. */
export interface ReencryptOptions {
  /** Decrypts the columns that have `writePlaintext`. Without it, their values are re-encrypted like any other. */
  decrypt?: boolean;
  /** Replaces blind indexes that none of a column's search keys made, as after a change of `normalize`. */
  reindex?: boolean;
  /** Is called after each batch. */
  onProgress?: (progress: ReencryptProgress) => void;
  /** Is called with each record that fails. */
  onError?: (problem: Problem) => void;
  /** Stops the run between batches. The promise then rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** What `reencrypt` returns, and `sealpack reencrypt --json` prints. */
export interface ReencryptResult extends ReencryptProgress {
  /** True if no record failed and there are no `problems`. */
  ok: boolean;
  /** The places that could not be finished. */
  problems: Problem[];
  /** The columns whose plaintext was left as it is. */
  plaintextIn: string[];
  /** The places, other than tenants', that hold nothing. The configuration may connect to a wrong database. */
  empty: string[];
}

type Done = Partial<MigrationProgress & ReencryptProgress>;

const COUNTERS = ['scanned', 'rotated', 'sealed', 'decrypted', 'failed'] as const;

/**
 * Re-encrypts every store and column, while the application writes. A place that fails does not stop the
 * others, so check `ok`. It keeps no state: if it is stopped, run it again.
 */
export async function reencrypt(config: Config, options: ReencryptOptions = {}): Promise<ReencryptResult> {
  checkOptionNames(options, ['decrypt', 'reindex', 'onProgress', 'onError', 'signal'], 'reencrypt');
  checkFunction(options.onProgress, 'onProgress');
  checkFunction(options.onError, 'onError');
  const loaded = await loadKeyring(keyringSourceOf(defineConfig(config)));
  await waitUntilSettled(loaded, options.signal);
  return new Reencryption(await takeCensus(config, loaded.keyring, options.signal), options).run();
}

class Reencryption {
  #progress: ReencryptProgress = { total: 0, scanned: 0, rotated: 0, sealed: 0, decrypted: 0, failed: 0 };
  readonly #plaintextIn: string[] = [];

  constructor(
    readonly census: Census,
    readonly options: ReencryptOptions,
  ) {}

  async run(): Promise<ReencryptResult> {
    const { counts, problems } = this.census;
    // If no place has the keyring, these are not the keys that the operator means.
    const listed = counts.some(({ usesKeyring }) => usesKeyring) ? counts.filter(({ place }) => place) : [];
    this.#progress.total = listed.reduce((sum, { usage }) => sum + totalOf(usage), 0);
    for (const count of listed) {
      const place = count.place!;
      try {
        await ('table' in place ? this.#store(place, count) : this.#column(place, count));
      } catch (error) {
        this.options.signal?.throwIfAborted();
        problems.push(problemOf(place.name, error));
      }
    }
    const ok = problems.length === 0 && this.#progress.failed === 0;
    return {
      ok,
      ...this.#progress,
      problems,
      plaintextIn: this.#plaintextIn,
      empty: emptyPlaces(this.census),
    };
  }

  /** A listener for one step, whose figures start at zero. */
  #tally(): (done: Done) => void {
    const before = this.#progress;
    return (done) => {
      this.#progress = { ...before };
      for (const counter of COUNTERS) this.#progress[counter] += done[counter] ?? 0;
      this.options.onProgress?.({ ...this.#progress });
    };
  }

  #reporter(place: string): (error: unknown) => void {
    return (error) => notify(this.options.onError, problemOf(place, error));
  }

  async #store({ name, table, owners }: StorePlace, { usage }: Count): Promise<void> {
    for (const [index, { tenant, serializer, run }] of owners.entries()) {
      const currentId = tenant === undefined ? undefined : this.census.tenants.get(tenant)!.keys[0]?.id;
      const mark = currentId && markOf(currentId);
      // In a shared namespace, each tenant takes its own records, and the first owner those of no tenant.
      const covers = (id: string): boolean =>
        owners.length === 1 || (isTenantKeyId(id) ? markOf(id) === mark : index === 0);
      const covered = Object.keys(usage).filter(covers);
      const onProgress = this.#tally();
      // On Redis each scan passes over all keys, so a tenant that has nothing to do gets none.
      if (tenant !== undefined && covered.every((id) => id === currentId)) {
        onProgress({ scanned: countIn(usage, currentId ?? '') });
      } else {
        const options = { covers, onProgress, signal: this.options.signal };
        await run(() => rotateAll(serializer, table, options, this.#reporter(name)));
      }
    }
  }

  async #column({ name, entry, owners: [owner] }: ColumnPlace, { usage, search }: Count): Promise<void> {
    const { sealed, ...settings } = entry;
    const { decrypt, reindex, signal } = this.options;
    const unknown = countIn(search?.usage, UNKNOWN_TERM);
    if (unknown > 0 && reindex !== true) {
      throw usageError(
        `${unknown} of its blind indexes were not made by these search keys, so it was left alone. ` +
          'Check that they are the keys of your application. If you changed normalize, give --reindex.',
      );
    }
    // Encrypting makes text authentic, so it takes a column that reads plaintext, and rows whose tenant is known.
    const mayEncrypt = sealed.readsPlaintext && (owner.tenant === undefined || entry.where !== undefined);
    const cellsOnly = sealed.writesPlaintext ? decrypt !== true : !mayEncrypt;
    if (cellsOnly && countIn(usage, PLAINTEXT) > 0) this.#plaintextIn.push(name);
    const listeners = { onProgress: this.#tally(), onError: this.#reporter(name) };
    await owner.run(() => sealed.migrate({ ...settings, ...listeners, cellsOnly, signal }));
  }
}
