import { quote, usageError } from '../base/errors.js';
import { checkFunction, checkOptionNames } from '../base/option-checks.js';
import { runAsync, runSync } from '../base/sync-or-async.js';
import type { ListingKeyProvider } from '../keys/key.js';
import { sameTree } from '../record/trees.js';
import { checkSerializer } from '../serializer-options.js';
import type { Serializer } from '../serializer.js';
import { CellCodec, type CodecParts } from './cell-codec.js';
import { type Row, checkColumnName, checkRow } from './cell.js';
import { type MigrationOptions, type MigrationProgress, migrate } from './migration.js';
import { type Searchable, TermMaker, allSearchKeys, checkSearchKeys } from './search-terms.js';
import type { ColumnLocation } from './table.js';
import { countByKey, countBySearchKey } from './usage.js';

/** How a column is searched. Its blind index shows which rows hold equal values: see SECURITY.md. */
export interface SearchOptions<T = string> {
  /** A keyring of its own, so that data keys rotate with no effect on look-up or UNIQUE. A function is called at each use. */
  keys: ListingKeyProvider | (() => ListingKeyProvider);
  /** Returns the form in which values are compared, such as lower case. The stored value stays as it was given. */
  normalize?(value: T): Searchable;
}

/** Options of `new SealedColumn`. */
export interface SealedColumnOptions<T = string> {
  /** A function is called at each use, and can return the serializer of the request's tenant. */
  serializer: Serializer | (() => Serializer);
  /** Such as `users.email`. Encrypted values and blind indexes are bound to it, so keep it when the table or the column is renamed. */
  name: string;
  /** Makes the column searchable by equality. */
  search?: SearchOptions<T>;
  /** Also reads rows that hold plaintext. A function, such as `JSON.parse`, turns their text into the value. */
  readPlaintext?: boolean | ((text: string) => T | PromiseLike<T>);
  /**
   * Stops encrypting: `seal` returns plain text, and `migrate` decrypts the column. It needs `readPlaintext`. For values
   * that are not strings, give a function that returns their text, such as `JSON.stringify`.
   */
  writePlaintext?: boolean | ((value: T) => string | PromiseLike<string>);
}

/** Options of `seal` and `open`. */
export interface CellOptions {
  /** The row's primary key. The cell then opens with this row only. */
  row?: Row;
}

/** A checked source of something that is given as it is, or by a function. */
function supplier<T>(given: T | (() => T), check: (value: unknown) => void): () => T {
  if (typeof given !== 'function') {
    check(given);
    return () => given;
  }
  return () => {
    const value = (given as () => T)();
    check(value);
    return value;
  };
}

function searchOf(name: string, search: SearchOptions<never>): CodecParts['search'] {
  checkOptionNames(search, ['keys', 'normalize'], 'search');
  checkFunction(search.normalize, 'normalize');
  return { keys: supplier(search.keys, checkSearchKeys), terms: new TermMaker(name, search.normalize) };
}

function rowOf(options: CellOptions, owner: string): Row | undefined {
  checkOptionNames(options, ['row'], owner);
  // An id that is still undefined must not give a cell that is bound to no row.
  if ('row' in options) checkRow(options.row);
  return options.row;
}

// A column's values have whatever type its owner says.
// oxlint-disable-next-line typescript/no-explicit-any
type Unstated = any;

/** One encrypted column of a database. It turns a value into the text that is stored, called a cell, and back. */
export class SealedColumn<T = Unstated> {
  /** What its cells are bound to. */
  readonly name: string;
  /** True if it has the `search` option. */
  readonly isSearchable: boolean;
  /** True if it has the `readPlaintext` option. */
  readonly readsPlaintext: boolean;
  /** True if it has the `writePlaintext` option. */
  readonly writesPlaintext: boolean;
  readonly #codec: CellCodec;

  constructor(options: SealedColumnOptions<NoInfer<T>>) {
    checkOptionNames(
      options,
      ['serializer', 'name', 'search', 'readPlaintext', 'writePlaintext'],
      'SealedColumn',
    );
    const { name, search, readPlaintext = false, writePlaintext = false } = options;
    checkColumnName(name);
    for (const [option, value] of Object.entries({ readPlaintext, writePlaintext })) {
      if (typeof value !== 'boolean' && typeof value !== 'function') {
        throw usageError(`${option} must be true, false or a function.`);
      }
    }
    if (writePlaintext && !readPlaintext) {
      throw usageError('writePlaintext needs readPlaintext, or the column could not read what it writes.');
    }
    this.name = name;
    this.isSearchable = search !== undefined;
    this.readsPlaintext = readPlaintext !== false;
    this.writesPlaintext = writePlaintext !== false;
    this.#codec = new CellCodec({
      name,
      serializer: supplier(options.serializer, (value) => checkSerializer(value, 'SealedColumn')),
      search: search === undefined ? undefined : searchOf(name, search),
      readPlaintext,
      writePlaintext,
    });
  }

  /** Encrypts a value. Null stays null. */
  seal(value: NonNullable<T>, options?: CellOptions): Promise<string>;
  seal(value: T | null, options?: CellOptions): Promise<string | null>;
  async seal(value: T | null, options: CellOptions = {}): Promise<string | null> {
    return runAsync(this.#codec.seal(value, rowOf(options, 'seal'), 'async'));
  }

  /** `seal`, for providers that answer without a promise. */
  sealSync(value: NonNullable<T>, options?: CellOptions): string;
  sealSync(value: T | null, options?: CellOptions): string | null;
  sealSync(value: T | null, options: CellOptions = {}): string | null {
    return runSync(this.#codec.seal(value, rowOf(options, 'seal'), 'sync'));
  }

  /** Decrypts a cell. Null stays null. */
  open(cell: string, options?: CellOptions): Promise<T>;
  open(cell: string | null, options?: CellOptions): Promise<T | null>;
  async open(cell: string | null, options: CellOptions = {}): Promise<T | null> {
    return runAsync(this.#codec.open(cell, rowOf(options, 'open'), 'async')) as Promise<T | null>;
  }

  /** `open`, for a provider that answers without a promise. */
  openSync(cell: string, options?: CellOptions): T;
  openSync(cell: string | null, options?: CellOptions): T | null;
  openSync(cell: string | null, options: CellOptions = {}): T | null {
    return runSync(this.#codec.open(cell, rowOf(options, 'open'), 'sync')) as T | null;
  }

  /** Returns the value's blind index under each search key. A cell that holds this value starts with one of them. */
  searchTerms(value: T): Promise<string[]> {
    return runAsync(this.#codec.searchTerms(value, 'async'));
  }

  /** `searchTerms`, for a provider that answers without a promise. */
  searchTermsSync(value: T): string[] {
    return runSync(this.#codec.searchTerms(value, 'sync'));
  }

  /** @internal While `readPlaintext` is on: the texts of unsealed rows that a search for this value should find. */
  plaintextsOf(value: T): string[] {
    return this.#codec.plaintextsOf(value);
  }

  /** @internal The keys that apply now. */
  keysInUse(): { serializer: Serializer; searchKeys: ListingKeyProvider | undefined } {
    const { serializer, search } = this.#codec.parts;
    return { serializer: serializer(), searchKeys: search?.keys() };
  }

  /** @internal True if both values would be stored alike. */
  isSame(a: T, b: T): boolean {
    const serializer = this.#codec.parts.serializer();
    return sameTree(serializer.snapshot(a), serializer.snapshot(b));
  }

  /** @internal Throws unless equal values have one term, which ON CONFLICT relies on. */
  checkConflictTarget(): void {
    const { name, search, readPlaintext } = this.#codec.parts;
    if (!search) throw usageError(`Column ${quote(name)} has no search option, so its cells never conflict.`);
    if (readPlaintext || runSync(allSearchKeys(search.keys())).length > 1) {
      throw usageError(
        `An upsert on ${quote(name)} could miss its row while readPlaintext is on, or there are two search keys. ` +
          'Search for the row, and write it by its primary key.',
      );
    }
  }

  /**
   * Encrypts a column's plaintext and re-encrypts its cells under the current keys, while the application writes. With
   * `writePlaintext`, it decrypts the column instead. It loses no write. If it is stopped, run it again.
   */
  async migrate(options: MigrationOptions): Promise<MigrationProgress> {
    return migrate(this.#codec.pinned(), this.#own(options));
  }

  /** Counts the cells under each data key, by their headers. Other rows count as `(plaintext)` or `(unreadable)`. */
  async keyUsage(location: ColumnLocation): Promise<Record<string, number>> {
    return countByKey(this.#own(location));
  }

  /**
   * Counts the cells under each search key, by opening them. No search finds those that count as `(no term)` or
   * `(unknown term)`: `migrate` fixes them.
   */
  async searchKeyUsage(location: ColumnLocation): Promise<Record<string, number>> {
    return countBySearchKey(this.#codec.pinned(), this.#own(location));
  }

  /** Plaintext that is encrypted under another column's name could not be read. */
  #own<Location extends ColumnLocation>(location: Location): Location {
    const { name } = location?.sealed ?? this;
    if (name === this.name) return location;
    throw usageError(`This location is that of ${quote(String(name))}, not of ${quote(this.name)}.`);
  }
}
