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
  is,
  isSQLWrapper,
} from 'drizzle-orm';
import { TERM_LENGTH } from '../../columns/cell.js';
import { cannotCompare } from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { type Sealing, UNSEALED, sealingOf } from './column.js';

/** A query, cut at each encrypted column. There is one more text than there are columns. */
interface Outline {
  texts: string[];
  columns: SealedColumn[];
  /** The columns that it names, or that encode a parameter. */
  sealings: Set<Sealing>;
}

const LEAVES = [Column, Table, View, Name, Placeholder, SQL.Aliased];

/** Follows the chunks as Drizzle does when it writes them out. */
function addChunk(outline: Outline, chunk: unknown): void {
  const append = (text: string): void => {
    outline.texts[outline.texts.length - 1] += text;
  };
  const addEnclosed = (inner: readonly unknown[]): void => {
    append('(');
    for (const item of inner) addChunk(outline, item);
    append(')');
  };
  if (chunk === undefined) return;
  if (is(chunk, StringChunk)) return append(chunk.value.join(''));
  if (is(chunk, SQL)) return chunk.queryChunks.forEach((inner) => addChunk(outline, inner));
  if (Array.isArray(chunk)) return addEnclosed(chunk);
  if (is(chunk, Param)) {
    const encoder = sealingOf(chunk.encoder);
    if (encoder) outline.sealings.add(encoder);
    return append('?');
  }
  const sealing = sealingOf(chunk);
  if (sealing) {
    outline.sealings.add(sealing);
    outline.columns.push(sealing.column);
    outline.texts.push('');
    return;
  }
  if (is(chunk, Subquery)) return chunk._.isWith ? append('?') : addEnclosed([chunk._.sql]);
  if (isSQLWrapper(chunk) && !LEAVES.some((type) => is<object>(chunk, type)))
    return addEnclosed([chunk.getSQL()]);
  append('?');
}

// Relational queries select through json_build_array.
const LIST_START = /^(?:select|returning|json_build_array\()$/i;
const TOKENS =
  /'[^']*'|"[^"]*"|json_build_array\(|[()]|\b(?:select|returning|from|where|group|having|order|union|intersect|except)\b/gi;

/** Keeps, for each open parenthesis, whether the text is in a list of selected columns. */
function follow(text: string, inList: boolean[]): void {
  for (const [token] of text.matchAll(TOKENS)) {
    if (token === ')') inList.pop();
    else if (token.endsWith('(')) inList.push(LIST_START.test(token));
    else if (/^\w/.test(token)) inList[inList.length - 1] = LIST_START.test(token);
  }
}

const TERM_END = new RegExp(`^,\\s*1,\\s*${TERM_LENGTH}\\)`);

function isAllowed(before: string, after: string, isInList: boolean): boolean {
  if (/^is (?:not )?null\b/i.test(after) || after.startsWith(UNSEALED)) return true;
  if (/\bsubstr\($/i.test(before) && TERM_END.test(after)) return true;
  if (/\bcount\($/i.test(before) && after.startsWith(')')) return true;
  const startsItem = /(?:^select|\Wselect|returning|[,()])$/i.test(before);
  return isInList && startsItem && /^(?:$|[,)]|from\b|as\b)/i.test(after);
}

export function misused(column: SealedColumn): Error {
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
