// What the ORM adapters say when a query cannot work on an encrypted column.
import { type SealpackError, quote, usageError } from '../base/errors.js';
import { checkMethods } from '../base/option-checks.js';
import type { SealedColumn } from './sealed-column.js';

export function checkSealedColumn(column: unknown, owner: string): asserts column is SealedColumn {
  checkMethods(
    column,
    ['seal', 'open', 'searchTerms'],
    `${owner} needs a SealedColumn, from "sealpack/columns".`,
  );
}

/** `search` is how this ORM's users search by equality. */
export function cannotCompare({ name, isSearchable }: SealedColumn, search: string): SealpackError {
  const fix = isSearchable
    ? `To search it by equality, use ${search}.`
    : 'To search it by equality, give it the search option.';
  return usageError(
    `Column ${quote(name)} is encrypted, so the database cannot compare, sort, group or compute with it. ${fix}`,
  );
}

export function cannotWriteSql({ name }: SealedColumn): SealpackError {
  return usageError(
    `Column ${quote(name)} is encrypted, and what SQL puts in it would not be. Give the value itself.`,
  );
}

export function unfitColumn({ name }: SealedColumn, problem: string): SealpackError {
  return usageError(`Column ${quote(name)} is encrypted, so it ${problem}`);
}

export const NO_KEY = 'cannot be part of a primary or foreign key.';
export const NO_DEFAULT = 'cannot have a value that the database makes. Set it in your code.';
export const UNIQUE_NEEDS_SEARCH = 'can be unique only with the search option.';
