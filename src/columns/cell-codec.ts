// Values ⇄ cells, under the keys of one call. Each call is written once, for the async and the Sync form.
import { toBase64url } from '../base/bytes.js';
import { SealpackError, quote, usageError } from '../base/errors.js';
import { type Steps, isThenable, runAsync, runSync } from '../base/sync-or-async.js';
import type { ListingKeyProvider } from '../keys/key.js';
import type { Serializer } from '../serializer.js';
import { type Cell, type Row, cellContext, cellIn, isTakenForCell } from './cell.js';
import { type TermMaker, allSearchKeys, currentSearchKey } from './search-terms.js';

export type Mode = 'sync' | 'async';

export interface CodecParts {
  name: string;
  /** Functions, since the keys may be those of the request's tenant. A search asks for no serializer. */
  serializer(): Serializer;
  search: { keys(): ListingKeyProvider; terms: TermMaker } | undefined;
  readPlaintext: boolean | ((text: string) => unknown);
  writePlaintext: boolean | ((value: never) => unknown);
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
    const { name, search, writePlaintext } = this.parts;
    if (writePlaintext) return yield* this.plaintextOf(value, mode);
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
    if (!cell && readPlaintext) return yield* this.valueOfPlaintext(stored, mode);
    if (!cell) {
      throw new SealpackError(
        'ERR_MALFORMED',
        `Column ${quote(name)} holds plaintext. Set readPlaintext, and encrypt it with migrate or \`sealpack reencrypt\`.`,
      );
    }
    const serializer = this.parts.serializer();
    const options = { context: cellContext(name, cell.term, row) };
    try {
      if (mode === 'sync') return serializer.deserializeSync(cell.record, options);
      return yield serializer.deserialize(cell.record, options);
    } catch (error) {
      if (!(error instanceof SealpackError) || error.code !== 'ERR_AUTHENTICATION') throw error;
      const message = `A value of ${quote(name)} was changed, or it was encrypted for another column or row.`;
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

  /** What a row in plaintext would hold, if it matched a search for this value. */
  plaintextsOf(value: unknown): string[] {
    const { readPlaintext, writePlaintext, search } = this.parts;
    if (!readPlaintext || !search) return [];
    const texts = [value, search.terms.normalized(value)]
      .filter((form) => ['string', 'number', 'bigint', 'boolean'].includes(typeof form))
      .map(String);
    if (typeof writePlaintext === 'function') {
      texts.push(String(runSync(this.#call('writePlaintext', value, 'sync'))));
    }
    // A cell's own text must not find that cell.
    return [...new Set(texts)].filter((text) => !/^[\da-f]{32}nKJzc/.test(text));
  }

  *valueOfPlaintext(stored: unknown, mode: Mode): Steps<unknown> {
    return typeof stored === 'string' ? yield* this.#call('readPlaintext', stored, mode) : stored;
  }

  /** The text that `writePlaintext` stores for a value. */
  *plaintextOf(value: unknown, mode: Mode): Steps<string> {
    const text = yield* this.#call('writePlaintext', value, mode);
    const refusal = (problem: string): SealpackError =>
      new SealpackError(
        'ERR_UNSERIALIZABLE',
        `Column ${quote(this.parts.name)} has writePlaintext, and this value ${problem}`,
      );
    if (typeof text !== 'string' || !text.isWellFormed()) {
      throw refusal(
        'is not well-formed text. Give writePlaintext a function that returns it, such as JSON.stringify.',
      );
    }
    // Otherwise a user could submit someone else's cell as a value, and read it back decrypted.
    if (isTakenForCell(text)) throw refusal('would be read back as an encrypted one.');
    return text;
  }

  /** Passes a value through the option, if that is a function. Its errors may quote the value, so they are hidden. */
  *#call(option: 'readPlaintext' | 'writePlaintext', input: unknown, mode: Mode): Steps<unknown> {
    const convert = this.parts[option];
    if (typeof convert !== 'function') return input;
    const subject = `The ${option} function of column ${quote(this.parts.name)}`;
    const code = option === 'readPlaintext' ? 'ERR_MALFORMED' : 'ERR_UNSERIALIZABLE';
    const fail = (sensitiveCause: unknown): never => {
      throw new SealpackError(code, `${subject} threw. See revealSensitiveCause().`, { sensitiveCause });
    };
    let result: unknown;
    try {
      result = convert(input as never);
    } catch (error) {
      fail(error);
    }
    if (!isThenable(result)) return result;
    const pending = Promise.resolve(result).catch(fail);
    if (mode === 'async') return yield pending;
    // openSync returns whatever the function does.
    if (option === 'readPlaintext') return pending;
    pending.catch(() => {});
    throw usageError(`${subject} returned a promise, and this call cannot wait for one.`);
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
    const message = `It was changed, or it was encrypted for another column than ${quote(this.parts.name)} or another row.`;
    throw new SealpackError('ERR_AUTHENTICATION', message);
  }

  /** The id of the search key that made this term of this value, if one of today's did. */
  async searchKeyOf(term: string, value: unknown): Promise<string | undefined> {
    const { keys, terms } = this.parts.search!;
    const all = await runAsync(allSearchKeys(keys()));
    return all[terms.termsOf(value, all).indexOf(term)]?.id;
  }
}
