// Finds the encrypted columns that a builder's fragments of SQL name, and refuses each use that cannot work.
import { cannotCompare } from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { worksOnCell } from '../orm-checks.js';
import type { Catalog } from './catalog.js';
import type { ExpressionMap, QueryBuilder } from './internals.js';

/** Follows the column in the conditions that this adapter writes. */
export const OWN_USE = '/* sealpack */';

const PART = /(?:"(?:[^"]|"")*"|`[^`]*`|[\p{L}\p{N}_$]+)/u.source;
/** A string, a parameter, or a name with its qualifiers. Only the name is captured. */
const TOKENS = new RegExp(String.raw`'[^']*'|:(?:\.\.\.)?[\w.]+|(${PART}(?:\.${PART})*)`, 'gu');

export function misused(sealed: SealedColumn): Error {
  return cannotCompare(sealed, 'an object as the condition, as in where({ email }), with a value, In or Not');
}

/** A name as it is compared: databases ignore the case of one without quotes. */
export function spelling(name: string): string {
  return name.replace(/["`]/g, '').toLowerCase();
}

/** Each way in which this query's text can name an encrypted column. */
export class Names {
  readonly #columns = new Map<string, SealedColumn>();

  constructor({ aliases }: ExpressionMap, catalog: Catalog) {
    for (const alias of aliases) {
      for (const { column, sealed } of catalog.entriesIn(alias)) {
        const { propertyPath, databaseName, embeddedMetadata, propertyName } = column;
        // TypeORM also takes an embedded column's last name, unless another column has it as its path.
        const isShadowed =
          embeddedMetadata && alias.metadata.columns.some((other) => other.propertyPath === propertyName);
        for (const name of [propertyPath, databaseName, ...(isShadowed ? [] : [propertyName])]) {
          this.#columns.set(spelling(name), sealed).set(spelling(`${alias.name}.${name}`), sealed);
        }
      }
    }
  }

  get isEmpty(): boolean {
    return this.#columns.size === 0;
  }

  /** The column, if the text is its name and nothing else. */
  find(text: string): SealedColumn | undefined {
    return this.#columns.get(spelling(text.trim()));
  }

  /** `labels` are those of the selected columns, where the fragment may use them. */
  check(fragment: string, labels?: ReadonlyMap<string, SealedColumn>): void {
    for (const { 1: name, index } of fragment.matchAll(TOKENS)) {
      const sealed = name === undefined ? undefined : (this.find(name) ?? labels?.get(spelling(name)));
      if (!sealed) continue;
      const before = fragment.slice(0, index).trimEnd().slice(-16);
      if (!isAllowed(before, fragment.slice(index + name!.length).trimStart())) throw misused(sealed);
    }
  }
}

function isAllowed(before: string, after: string): boolean {
  if (worksOnCell(before, after) || after.startsWith(OWN_USE)) return true;
  // The same word, as a label, a table or a function.
  return /\b(?:as|from|join)$/i.test(before) || after.startsWith('(');
}

/** An item of a selection that is a name alone, with the label that it may have. */
export function selectedItems(
  selection: string,
  foldsCase = false,
): { name: string; label: string }[] | undefined {
  const item = new RegExp(String.raw`^\s*((?:${PART}\.)*(${PART}))(?:\s+as\s+(${PART}))?\s*$`, 'iu');
  const items = selection.split(',').map((text) => item.exec(text));
  if (items.includes(null)) return undefined;
  return items.map((match) => {
    const label = match![3] ?? match![2]!;
    const bare = foldsCase ? label.toLowerCase() : label;
    return { name: match![1]!, label: /^["`]/.test(label) ? label.slice(1, -1) : bare };
  });
}

/** `selected` has the encrypted columns of a raw row, by their labels. */
export function checkUses(
  builder: QueryBuilder,
  names: Names,
  selected: () => ReadonlyMap<string, SealedColumn>,
): void {
  const map = builder.expressionMap;
  const isSelect = map.queryType === 'select';
  const selects = isSelect ? map.selects : [];
  const fragments = [
    builder.createWhereClausesExpression(map.wheres),
    builder.createWhereClausesExpression(map.onUpdate?.overwriteCondition ?? []),
    ...[...map.havings, ...map.joinAttributes].map(({ condition }) => condition ?? ''),
    ...selects
      .map(({ selection }) => selection)
      .filter((selection) => map.selectDistinct || !selectedItems(selection)),
  ];
  for (const fragment of fragments) names.check(fragment);

  const arranging = [
    ...map.groupBys,
    ...map.selectDistinctOn,
    ...(isSelect ? Object.keys(map.allOrderBys) : []),
  ];
  if (arranging.length === 0) return;
  const labels = new Map([...selected()].map(([label, sealed]) => [spelling(label), sealed]));
  for (const fragment of arranging) names.check(fragment, labels);
}
