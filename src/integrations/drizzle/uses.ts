// Where a query may name an encrypted column. Anywhere else, the database would work on the cell and not the value.
import {
  Column,
  Name,
  Param,
  Placeholder,
  SQL,
  StringChunk,
  Subquery,
  Table,
  View,
  getTableColumns,
  is,
  isSQLWrapper,
} from 'drizzle-orm';
import { cannotCompare, unfitColumn } from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { worksOnCell } from '../orm-checks.js';
import { type Sealing, sealingOf } from './column.js';
import { type Select, decoderOf, textOf } from './internals.js';
import { isOwn } from './search.js';

/** A query, cut at each encrypted column. There is one more text than there are columns. */
interface Outline {
  texts: string[];
  columns: SealedColumn[];
  /** The columns that it names, or that encode a parameter. */
  sealings: Set<Sealing>;
}

const LEAVES = [Column, Table, View, Name, Placeholder, SQL.Aliased];

/** Follows the chunks as Drizzle does when it writes them out. */
function addChunk(outline: Outline, chunk: unknown, next?: unknown): void {
  const append = (text: string): void => {
    outline.texts[outline.texts.length - 1] += text;
  };
  const addEnclosed = (inner: readonly unknown[]): void => {
    append('(');
    for (const item of inner) addChunk(outline, item);
    append(')');
  };
  if (chunk === undefined) return;
  if (is(chunk, StringChunk)) return append(textOf(chunk));
  if (is(chunk, SQL))
    return chunk.queryChunks.forEach((inner, index, all) => addChunk(outline, inner, all[index + 1]));
  if (Array.isArray(chunk)) return addEnclosed(chunk);
  if (is(chunk, Param)) {
    const encoder = sealingOf(chunk.encoder);
    if (encoder) outline.sealings.add(encoder);
    return append('?');
  }
  const sealing = sealingOf(chunk);
  if (sealing) {
    outline.sealings.add(sealing);
    // After `as`, a column that 1.0 has renamed is only its new name.
    const isLabel = (chunk as Column).isAlias && outline.texts.at(-1)!.endsWith(' as ');
    if (isOwn(next) || isLabel) return append('?');
    outline.columns.push(sealing.column);
    outline.texts.push('');
    return;
  }
  if (is(chunk, Subquery)) return chunk._.isWith ? append('?') : addEnclosed([chunk._.sql]);
  if (isSQLWrapper(chunk) && !LEAVES.some((type) => is<object>(chunk, type)))
    return addEnclosed([(chunk as { getSQL(): SQL }).getSQL()]);
  append('?');
}

// Relational queries select through json_build_array or json_array.
const LIST_START = /^(?:select|returning|json_(?:build_)?array\()$/i;
const TOKENS =
  /'[^']*'|"[^"]*"|json_(?:build_)?array\(|[()]|\b(?:select|returning|from|where|group|having|order|union|intersect|except)\b/gi;

/** Keeps, for each open parenthesis, whether the text is in a list of selected columns. */
function follow(text: string, inList: boolean[]): void {
  for (const [token] of text.matchAll(TOKENS)) {
    if (token === ')') inList.pop();
    else if (token.endsWith('(')) inList.push(LIST_START.test(token));
    else if (/^\w/.test(token)) inList[inList.length - 1] = LIST_START.test(token);
  }
}

function isAllowed(before: string, after: string, isInList: boolean): boolean {
  if (worksOnCell(before, after)) return true;
  const startsItem = /(?:^select|\Wselect|returning|[,()])$/i.test(before);
  return isInList && startsItem && /^(?:$|[,)]|from\b|as\b)/i.test(after);
}

function misused(column: SealedColumn): Error {
  return cannotCompare(column, 'matches or matchesAny from "sealpack/drizzle"');
}

/** Throws at the first use that cannot work. Returns the columns that the query uses. */
export function checkUses(query: unknown): Set<Sealing> {
  const outline: Outline = { texts: [''], columns: [], sealings: new Set() };
  addChunk(outline, query);
  const inList = [false];
  for (const [index, column] of outline.columns.entries()) {
    const before = outline.texts[index]!;
    follow(before, inList);
    const after = outline.texts[index + 1]!.trimStart();
    if (!isAllowed(before.trimEnd().slice(-16), after, inList.at(-1) ?? false)) throw misused(column);
  }
  return outline.sealings;
}

/** A selection has tables or groups of fields, and those have columns and expressions. */
function flatten(selected: unknown): unknown[] {
  if (is(selected, Table)) return Object.values(getTableColumns(selected));
  if (isSQLWrapper(selected)) return [selected];
  return Object.values(Object(selected)).flatMap((inner) =>
    typeof inner === 'object' ? flatten(inner) : [],
  );
}

function sealedAs(field: unknown): SealedColumn | undefined {
  const expression = is(field, SQL.Aliased) ? field.sql : field;
  return sealingOf(is(expression, SQL) ? decoderOf(expression) : expression)?.column;
}

/** The first encrypted column in a selection. */
export function sealedIn(selected: unknown): SealedColumn | undefined {
  return flatten(selected).map(sealedAs).find(Boolean);
}

/** DISTINCT, and each set operation but UNION ALL, compare all that is selected on either side. */
export function checkWholeRows({ fieldsFlat, fields, distinct, setOperators }: Select): void {
  if (distinct !== true && setOperators.length === 0) return;
  const left = fieldsFlat?.map(({ field }) => field) ?? flatten(fields);
  let sealed = sealedIn(left);
  if (distinct === true && sealed) throw misused(sealed);
  for (const { type, isAll, rightSelect, orderBy } of setOperators) {
    checkUses(orderBy);
    const right = flatten(rightSelect._.selectedFields);
    sealed ??= sealedIn(right);
    if (sealed && (type !== 'union' || !isAll)) throw misused(sealed);
    // Drizzle reads all rows with the column types of the first select.
    const unread = sealedIn(right.filter((_, index) => is(left[index], Column) && !sealedAs(left[index])));
    if (unread)
      throw unfitColumn(unread, 'cannot follow a plain column in a union. Run the two selects apart.');
  }
}
