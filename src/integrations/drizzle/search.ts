// The conditions that search an encrypted column by its blind index.
import { bytesToHex } from '@noble/hashes/utils.js';
import {
  type AnyColumn,
  type GetColumnData,
  Param,
  Placeholder,
  SQL,
  StringChunk,
  is,
  sql,
} from 'drizzle-orm';
import { quote, usageError } from '../../base/errors.js';
import { TERM_LENGTH } from '../../columns/cell.js';
import { mysqlBytes } from '../../columns/dialects.js';
import { Deferred, type Sealing, sealingOf } from './column.js';

/** Marks the chunk that follows a column in our own SQL. Drizzle copies an expression, but keeps its chunks. */
const OWN = Symbol.for('sealpack.drizzle.own');
/** Where the column and a parameter go in a dialect's SQL. */
const [COLUMN, PARAMETER] = ['\0', '\x01'];
/** The search keys for which a MySQL search uses the index. */
const INDEXED_KEYS = 3;

export function isOwn(chunk: unknown): boolean {
  return Object(chunk)[OWN] === true;
}

function ownSql(text: string, column: AnyColumn, parameters: readonly Param[] = []): SQL {
  let next = 0;
  return new SQL(
    text.split(new RegExp(`([${COLUMN}${PARAMETER}])`)).map((part) => {
      if (part === COLUMN) return column;
      return part === PARAMETER ? parameters[next++] : Object.assign(new StringChunk(part), { [OWN]: true });
    }),
  );
}

function searchable(column: unknown, owner: string): Sealing {
  const sealing = sealingOf(column);
  if (!sealing) throw usageError(`${owner} takes a column that sealedText made.`);
  if (sealing.column.isSearchable) return sealing;
  throw usageError(`Column ${quote(sealing.column.name)} cannot be searched. Give it the search option.`);
}

/**
 * The blind index at the start of each encrypted value, for the definition of an index.
 *
 * @example uniqueIndex('users_email').on(searchTerm(table.email))
 */
export function searchTerm(column: AnyColumn): SQL {
  return ownSql(searchable(column, 'searchTerm').dialect.blindIndex(COLUMN), column);
}

/**
 * The text of a prepared statement is fixed before its values and keys are known. So a condition has a fixed number of
 * parameters, which are made when the query runs. `count` is the number of values, if that is known.
 */
function search(
  column: AnyColumn,
  given: unknown,
  valuesOf: (given: unknown) => unknown[],
  count: number,
): SQL {
  const sealing = sealingOf(column)!;
  const { column: sealed, dialect } = sealing;
  const termsOf = (values: unknown[]): string[] => values.flatMap((value) => sealed.searchTermsSync(value));
  const textsOf = (values: unknown[]): string[] => values.flatMap((value) => sealed.plaintextsOf(value));

  function parameter(make: (values: unknown[]) => string): Param {
    function mapToDriverValue(value: unknown): unknown {
      const deferred = new Deferred(() => make(valuesOf(value)));
      return sealing.isChecked ? deferred : deferred.make();
    }
    return new Param(given, { mapToDriverValue });
  }

  /** PostgreSQL and SQLite bind a list as one parameter. */
  function inList(condition: 'hasTerm' | 'hasText', listOf: (values: unknown[]) => string[]): SQL {
    const list = parameter((values) => {
      let bound = '';
      dialect[condition](COLUMN, listOf(values), (text) => (bound = text));
      return bound;
    });
    return ownSql(
      dialect[condition](COLUMN, [], () => PARAMETER),
      column,
      [list],
    );
  }

  /** MySQL's form of that, which no index serves. As with `inArray`, an empty list is false also for NULL. */
  function inSet(expression: string, listOf: (values: unknown[]) => string[]): SQL {
    const list = parameter((values) => listOf(values).join());
    return ownSql(`(${PARAMETER} <> '' AND FIND_IN_SET(${expression}, ${PARAMETER}) > 0)`, column, [
      list,
      list,
    ]);
  }

  /** Each LIKE only narrows the rows, through the index. */
  function mysqlHasTerm(): SQL {
    const prefixes = Array.from({ length: count * INDEXED_KEYS }, (_, slot) =>
      parameter((values) => {
        const terms = termsOf([values[slot % count]]);
        return terms.length > INDEXED_KEYS ? '%' : `${terms[Math.floor(slot / count)] ?? terms[0] ?? '-'}%`;
      }),
    );
    const narrowing = prefixes.map(() => `${COLUMN} LIKE ${PARAMETER}`).join(' OR ') || 'TRUE';
    return sql`((${ownSql(narrowing, column, prefixes)}) AND ${inSet(`LEFT(${COLUMN}, ${TERM_LENGTH})`, termsOf)})`;
  }

  function mysqlHasText(): SQL {
    const hexOf = (text: string): string => `x${bytesToHex(new TextEncoder().encode(text)).toUpperCase()}`;
    return inSet(`CONCAT('x', HEX(${mysqlBytes(COLUMN)}))`, (values) => textsOf(values).map(hexOf));
  }

  const isMysql = dialect.name === 'mysql';
  const byTerm = isMysql ? mysqlHasTerm() : inList('hasTerm', termsOf);
  if (!sealed.readsPlaintext) return byTerm;
  return sql`(${byTerm} or ${isMysql ? mysqlHasText() : inList('hasText', textsOf)})`;
}

/** Takes the place of `eq` for an encrypted column, also in relational queries. */
export function matches<C extends AnyColumn>(column: C, value: GetColumnData<C, 'raw'> | Placeholder): SQL {
  searchable(column, 'matches');
  if (value === null || value === undefined)
    throw usageError('matches needs a value. To find rows without one, use isNull.');
  return search(column, value, (one) => [one], 1);
}

/** Takes the place of `inArray` for an encrypted column. */
export function matchesAny<C extends AnyColumn>(
  column: C,
  values: readonly GetColumnData<C, 'raw'>[] | Placeholder,
): SQL {
  searchable(column, 'matchesAny');
  if (is(values, Placeholder)) return search(column, values, checkedArray, 0);
  const list = checkedArray(values);
  // On MySQL the condition has parameters for each value, so the list must not change later.
  return search(
    column,
    sealingOf(column)!.dialect.name === 'mysql' ? [...list] : list,
    checkedArray,
    list.length,
  );
}

function checkedArray(values: unknown): unknown[] {
  if (Array.isArray(values)) return values;
  throw usageError('matchesAny takes an array of values.');
}
