// Prisma's schema cannot declare an index on a search term, so `@unique` holds only if someone has added one.
import { identifier } from '../../columns/table.js';
import { type TermIndex, indexesQuery, isAmong, notUnique, termOf } from '../../columns/term-indexes.js';
import { type Model, fieldOf } from './schema.js';

export type RawQuery = (sql: string, ...values: string[]) => Promise<Record<string, unknown>[]>;

/** The driver adapter may choose the schema, and does not say which. So a table is looked for in all of them. */
const INDEXES = indexesQuery('indrelid IN (SELECT oid FROM pg_class WHERE relname = $1::text)');

export function uniqueTermIndexes(model: Model): TermIndex[] {
  return [...model.uniques].flatMap(([label, names]) => {
    const fields = names.map((name) => fieldOf(model, name));
    const sealed = fields.find((field) => field.sealed)?.sealed;
    if (!sealed) return [];
    const parts = fields.map((field) =>
      field.sealed ? termOf(identifier(field.column)) : identifier(field.column),
    );
    const where = model.partialUniques.has(label) ? '<its condition>' : undefined;
    return [{ sealed, isUnique: true, parts, where }];
  });
}

export async function checkUniqueness(model: Model, query: RawQuery): Promise<void> {
  const existing = await query(INDEXES, model.table);
  const missing = uniqueTermIndexes(model).find((index) => !isAmong(index, existing));
  if (missing) throw notUnique(identifier(model.table), missing);
}
