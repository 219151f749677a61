// Walks a table in batches. It keeps no state of its own, so a run that was killed is simply run again.
import { SealpackError, escapeControls, hasCode, isBadRecord, quote, usageError } from '../base/errors.js';
import { checkFunction, checkOptionNames } from '../base/option-checks.js';
import { notify, warnOnce } from '../base/reporting.js';
import { sleep } from '../base/timers.js';
import { CellCodec } from './cell-codec.js';
import { cellContext, cellIn } from './cell.js';
import { type Renewal, type RenewalRules, renew } from './renewal.js';
import {
  type Change,
  type ColumnLocation,
  LOCATION_OPTIONS,
  RefusedCell,
  type StoredRow,
  type Table,
  pagesOf,
} from './table.js';
import { openTable } from './tables/open-table.js';

/** How far a migration has come. Rows that hold NULL are not counted. */
export interface MigrationProgress {
  scanned: number;
  /** Plaintext that was encrypted. */
  sealed: number;
  /** Values that were re-encrypted under the current keys, or got a new blind index. */
  rotated: number;
  /** Values that became plaintext. It is there only if the column has `writePlaintext`. */
  decrypted?: number;
  /** Rows that are left as they were, since they did not decrypt or the table refused them. See `onError`. */
  failed: number;
}

/** Options of `SealedColumn.migrate`. */
export interface MigrationOptions extends ColumnLocation {
  /**
   * Binds every cell to its row's primary key, as `{ row: id }` does. Otherwise each keeps the binding that it has, and
   * plaintext gets none. If the column has both plaintext and bound cells, you must pass `true` or `false`.
   */
  bindRows?: boolean;
  /** Removes the blind indexes of a column that no longer has `search`. Without it, they are kept. */
  removeTerms?: boolean;
  /** @internal Only re-encrypts: it leaves plaintext alone, and decrypts nothing. */
  cellsOnly?: boolean;
  /** Called after each batch. */
  onProgress?: (progress: MigrationProgress) => void;
  /** Called with the error of each row that fails. The message names the row's key. */
  onError?: (error: SealpackError) => void;
  /** Stops the run between batches. The promise then rejects with the signal's reason. */
  signal?: AbortSignal;
}

const OPTIONS = [
  ...LOCATION_OPTIONS,
  'bindRows',
  'removeTerms',
  'cellsOnly',
  'onProgress',
  'onError',
  'signal',
];
/** A trigger can make an update do nothing, each time. */
const MAX_ATTEMPTS = 100;

interface Batch {
  scanned: number;
  changes: (Change & Renewal)[];
}

export async function migrate(codec: CellCodec, options: MigrationOptions): Promise<MigrationProgress> {
  checkOptionNames(options, OPTIONS, 'migrate');
  const { bindRows = false, removeTerms = false, cellsOnly = false, primaryKey, signal } = options;
  checkFunction(options.onProgress, 'onProgress');
  checkFunction(options.onError, 'onError');
  if (typeof bindRows !== 'boolean' || typeof removeTerms !== 'boolean') {
    throw usageError('bindRows and removeTerms must be true or false.');
  }
  if (bindRows && [primaryKey].flat().length > 1) throw usageError('bindRows needs a key of one column.');
  const { search } = codec.parts;
  if (removeTerms && search) throw usageError('removeTerms is for a column without the search option.');

  signal?.throwIfAborted();
  const table = await openTable(options);
  const lacksSearchKeys = !search && !removeTerms && (await table.hasTerms());
  const writer = cellsOnly ? new CellCodec({ ...codec.parts, writePlaintext: false }) : codec;
  return new Migration(writer, table, { bindRows, removeTerms, cellsOnly, lacksSearchKeys }, options).run();
}

/** The application opens all of a column's cells with their rows, or none. It could not open one without a binding. */
async function checkCellsAreUnbound({ parts }: CellCodec, table: Table): Promise<void> {
  for (const { id, value } of await table.someCells()) {
    try {
      const cell = cellIn(value);
      if (!cell || id === undefined) continue;
      await parts.serializer().rotate(cell.record, { context: cellContext(parts.name, cell.term, id) });
    } catch (error) {
      if (isBadRecord(error)) continue;
      throw error;
    }
    throw usageError(
      `Values of ${quote(parts.name)} are bound to their rows, so no plaintext was encrypted. Give bindRows ` +
        '(--bind-rows). To encrypt it without a binding all the same, give bindRows: false (--no-bind-rows).',
    );
  }
}

class Migration {
  readonly #progress: MigrationProgress = { scanned: 0, sealed: 0, rotated: 0, failed: 0 };
  #bindingCheck: Promise<void> | undefined;

  constructor(
    readonly codec: CellCodec,
    readonly table: Table,
    readonly rules: RenewalRules,
    readonly options: MigrationOptions,
  ) {}

  async run(): Promise<MigrationProgress> {
    if (this.codec.parts.writePlaintext) this.#progress.decrypted = 0;
    let ready: Batch | undefined;
    for await (const page of pagesOf(this.table)) {
      // One batch is sealed while the database writes the one before. Neither is left running if the other fails.
      const [written, prepared] = await Promise.allSettled([
        ready && this.#write(ready),
        this.#prepare(page),
      ]);
      if (written.status === 'rejected') throw written.reason;
      if (prepared.status === 'rejected') throw prepared.reason;
      ready = prepared.value;
      this.options.signal?.throwIfAborted();
    }
    if (ready) await this.#write(ready);
    return this.#progress;
  }

  async #prepare(page: readonly StoredRow[]): Promise<Batch> {
    // Lets the last batch go out, and gives the rest of the process its turn.
    await sleep(0);
    const changes: Batch['changes'] = [];
    for (const row of page) {
      const renewal = await this.#renew(row);
      if (renewal) changes.push({ row, ...renewal });
    }
    return { scanned: page.length, changes };
  }

  async #write({ scanned, changes }: Batch): Promise<void> {
    const made = changes.length > 0 ? await this.table.swapMany(changes) : [];
    for (const [index, { row, kind }] of changes.entries()) {
      if (made[index]) this.#progress[kind]!++;
      else await this.#migrateAlone(row);
    }
    this.#progress.scanned += scanned;
    this.options.onProgress?.({ ...this.#progress });
  }

  /** For a row that was locked, changed or refused. The write that won may be plaintext, or under an old key. */
  async #migrateAlone(seen: StoredRow): Promise<void> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const row = await this.table.reread(seen);
      const renewal = row && (await this.#renew(row));
      if (!renewal) return;
      try {
        if (!(await this.table.swap({ row, next: renewal.next }))) continue;
        this.#progress[renewal.kind]!++;
      } catch (error) {
        if (!(error instanceof RefusedCell)) throw error;
        this.#fail(
          row,
          new SealpackError(
            'ERR_STORAGE',
            `The table refused its new value: ${escapeControls(error.message)}`,
          ),
        );
      }
      return;
    }
    this.#fail(
      seen,
      new SealpackError(
        'ERR_STORAGE',
        'No update of it took effect. A trigger stops them, or the row is written all the time.',
      ),
    );
  }

  async #renew(row: StoredRow): Promise<Renewal | undefined> {
    try {
      const renewal = await renew(this.codec, row, this.rules);
      if (renewal?.kind === 'sealed' && this.options.bindRows === undefined)
        await (this.#bindingCheck ??= checkCellsAreUnbound(this.codec, this.table));
      return renewal;
    } catch (error) {
      // An erased tenant's cells are gone. Its plaintext is not, so that is reported.
      if (hasCode(error, 'ERR_KEY_ERASED') && cellIn(row.value)) return undefined;
      if (!isBadRecord(error)) throw error;
      this.#fail(row, error);
      return undefined;
    }
  }

  #fail({ key, id, label }: StoredRow, { code, message }: SealpackError): void {
    this.#progress.failed++;
    const { onError } = this.options;
    notify(
      onError,
      new SealpackError(code, `Row ${quote(id ?? label ?? key.join(', '))} was not migrated. ${message}`),
    );
    if (onError) return;
    const name = quote(this.codec.parts.name);
    warnOnce(
      'SEALPACK_ROWS_NOT_MIGRATED',
      `Some rows of ${name} were not migrated. Give onError to learn which.`,
    );
  }
}
