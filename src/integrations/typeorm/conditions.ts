// Turns a condition of TypeORM on an encrypted column into one on its blind index.
import type { Dialect } from '../../columns/dialects.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import type { Catalog, SealedEntry } from './catalog.js';
import type { FindOperator, QueryBuilder } from './internals.js';
import { OWN_USE, misused } from './uses.js';

const OPERATOR_BRANDS: unknown[] = [Symbol.for('FindOperator'), Symbol.for('EqualOperator')];

function isOperator(value: unknown): value is FindOperator {
  return OPERATOR_BRANDS.includes(Object(value)['@instanceof']);
}

/** `path` is the property's, after its alias in the builders that write one. */
export function entryAt(builder: QueryBuilder, path: string, catalog: Catalog): SealedEntry | undefined {
  const { mainAlias, aliases, aliasNamePrefixingEnabled } = builder.expressionMap;
  const sources = [
    ...[mainAlias, ...aliases].flatMap((alias) => (alias?.hasMetadata ? [alias] : [])),
    ...(builder.joins ?? []).map(({ alias, relationMetadata }) => ({
      name: alias,
      metadata: relationMetadata.inverseEntityMetadata,
    })),
    ...builder.expressionMap.joinAttributes.flatMap(({ alias }) => (alias.hasMetadata ? [alias] : [])),
  ];
  for (const { name, metadata } of sources) {
    const prefix = aliasNamePrefixingEnabled ? `${name}.` : '';
    const entry = catalog.entriesOf(metadata).find(({ column }) => prefix + column.propertyPath === path);
    if (entry) return entry;
  }
  return undefined;
}

/** `storedForm` returns a value as the column's type has TypeORM store it. */
export function conditionOn(
  builder: QueryBuilder,
  dialect: Dialect,
  path: string,
  sealed: SealedColumn,
  condition: unknown,
  storedForm: (value: unknown) => unknown,
): string {
  const column = `${path} ${OWN_USE}`;
  const bind = (value: string): string => builder.createParameter(value);
  function matching(given: readonly unknown[]): string {
    // As in SQL, nothing equals NULL.
    const values = given.filter((value) => value !== null).map(storedForm);
    if (!sealed.isSearchable) throw misused(sealed);
    const terms = values.flatMap((value) => sealed.searchTermsSync(value));
    const byTerm = dialect.hasTerm(column, terms, bind);
    if (!sealed.readsPlaintext) return byTerm;
    const texts = values.flatMap((value) => sealed.plaintextsOf(value));
    return `(${byTerm} OR ${dialect.hasText(column, texts, bind)})`;
  }
  function translate(part: unknown): string {
    if (!isOperator(part)) return matching([part]);
    const { type, value, child } = part;
    if (type === 'isNull') return `${path} IS NULL`;
    if (type === 'equal' && !child) return matching([value]);
    if (type === 'in' || type === 'any') return matching(value as unknown[]);
    if (type === 'not' && (child || value !== null)) return `NOT(${translate(child ?? value)})`;
    if (type === 'and' || type === 'or')
      return `(${(value as unknown[]).map(translate).join(` ${type.toUpperCase()} `)})`;
    throw misused(sealed);
  }
  return translate(condition);
}
