// Values ⇄ cells, under the keys of one call. Each call is written once, for the async and the Sync form.
import { toBase64url } from '../base/bytes.js';
import { SealpackError, quote, usageError } from '../base/errors.js';
import { type Steps, runAsync } from '../base/sync-or-async.js';
import type { ListingKeyProvider } from '../keys/key.js';
import type { Serializer } from '../serializer.js';
import { type Cell, type Row, cellContext, cellIn } from './cell.js';
import { type TermMaker, allSearchKeys, currentSearchKey } from './search-terms.js';

export type Mode = 'sync' | 'async';

export interface CodecParts {
  name: string;
  /** Functions, since the keys may be those of the request's tenant. A search asks for no serializer. */
  serializer(): Serializer;
  search: { keys(): ListingKeyProvider; terms: TermMaker } | undefined;
  readPlaintext: boolean | ((text: string) => unknown);
}

export class CellCodec {
  constructor(readonly parts: CodecParts) {}

  /** The same, fixed to the keys that apply now, for a job that outlasts its caller's context. */
  pinned(): CellCodec {
    const { search } = this.parts;
    const serializer = this.parts.serializer();
    const keys = search?.keys();
    return new CellCodec({
      ...this.parts,
      serializer: () => serializer,
      search: search && { terms: search.terms, keys: () => keys! },
    });
  }

  *seal(value: unknown, row: Row | undefined, mode: Mode): Steps<string | null> {
    if (value === null) return null;
    const { name, search } = this.parts;
    const serializer = this.parts.serializer();
    const key = search && (yield* currentSearchKey(search.keys()));
    // Nothing waits between the term and the capture, so both see the same value.
    const term = search ? search.terms.termsOf(value, [key!])[0]! : '';
    const options = { context: cellContext(name, term, row), encrypt: 'all' } as const;
    const record = yield mode === 'sync'
      ? serializer.serializeSync(value, options)
      : serializer.serialize(value, options);
    return term + toBase64url(record as Uint8Array);
  }

  *open(stored: unknown, row: Row | undefined, mode: Mode): Steps<unknown> {
    if (stored === null) return null;
    if (stored === undefined) throw usageError('open takes a cell or null. Did the query select the column?');
    const { name, readPlaintext } = this.parts;
    const cell = cellIn(stored);
    if (!cell && readPlaintext) return this.valueOfPlaintext(stored);
    if (!cell) {
      throw new SealpackError(
        'ERR_MALFORMED',
        `Column ${quote(name)} holds plaintext. Run migrate, and set readPlaintext until that is done.`,
      );
    }
    const serializer = this.parts.serializer();
    const options = { context: cellContext(name, cell.term, row) };
    try {
      if (mode === 'sync') return serializer.deserializeSync(cell.record, options);
      return yield serializer.deserialize(cell.record, options);
    } catch (error) {
      if (!(error instanceof SealpackError) || error.code !== 'ERR_AUTHENTICATION') throw error;
      const message = `A cell of ${quote(name)} was changed, or it was sealed for another column or row.`;
      throw new SealpackError(error.code, message);
    }
  }

  *searchTerms(value: unknown, mode: Mode): Steps<string[]> {
    const { name, search } = this.parts;
    if (!search) throw usageError(`Column ${quote(name)} cannot be searched. Give it the search option.`);
    if (value === null || value === undefined) {
      throw usageError(`A search of ${quote(name)} needs a value. To find rows without one, use IS NULL.`);
    }
    return search.terms.termsOf(value, yield* allSearchKeys(search.keys(), { latest: mode === 'async' }));
  }

  /** What a row that is not yet sealed would hold, if it matched a search for this value. */
  plaintextsOf(value: unknown): string[] {
    const { readPlaintext, search } = this.parts;
    if (!readPlaintext || !search) return [];
    const texts = [value, search.terms.normalized(value)]
      .filter((form) => ['string', 'number', 'bigint', 'boolean'].includes(typeof form))
      .map(String);
    // A cell's own text must not find that cell.
    return [...new Set(texts)].filter((text) => !/^[\da-f]{32}nKJzc/.test(text));
  }

  valueOfPlaintext(stored: unknown): unknown {
    const { name, readPlaintext } = this.parts;
    if (typeof readPlaintext !== 'function' || typeof stored !== 'string') return stored;
    try {
      return readPlaintext(stored);
    } catch (sensitiveCause) {
      const message = `The readPlaintext function of column ${quote(name)} threw. See revealSensitiveCause().`;
      throw new SealpackError('ERR_MALFORMED', message, { sensitiveCause });
    }
  }

  /** Tries each row that the cell may be bound to, and says under which `use` passed authentication. */
  async underRow<T>(
    { term }: Cell,
    rows: readonly (Row | undefined)[],
    use: (context: string) => Promise<T>,
  ): Promise<{ row: Row | undefined; result: T }> {
    for (const row of rows) {
      try {
        return { row, result: await use(cellContext(this.parts.name, term, row)) };
      } catch (error) {
        if (!(error instanceof SealpackError) || error.code !== 'ERR_AUTHENTICATION') throw error;
      }
    }
    const message = `It was changed, or it was sealed for another column than ${quote(this.parts.name)} or another row.`;
    throw new SealpackError('ERR_AUTHENTICATION', message);
  }

  /** The id of the search key that made this term of this value, if one of today's did. */
  async searchKeyOf(term: string, value: unknown): Promise<string | undefined> {
    const { keys, terms } = this.parts.search!;
    const all = await runAsync(allSearchKeys(keys()));
    return all[terms.termsOf(value, all).indexOf(term)]?.id;
  }
}
