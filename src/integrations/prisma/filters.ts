// Turns filters on encrypted fields into filters on their blind indexes, and refuses those that cannot work.
import { cannotCompare, unfitColumn } from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { type Arguments, givenEntries, isArguments, mapEach, mapValues } from './arguments.js';
import { type Model, fieldOf, identityOf, isSealed } from './schema.js';

/** `findFirst`, in the caller's transaction and past every hook. */
export type LookUp = (model: Model, given: Arguments) => Promise<Arguments | null>;

const LOGIC = ['AND', 'OR', 'NOT'];
const QUANTIFIERS = ['some', 'every', 'none', 'is', 'isNot'];

export function misused(sealed: SealedColumn): Error {
  return cannotCompare(sealed, 'a value, equals, in, notIn or not');
}

export function checkText(value: unknown, sealed: SealedColumn): asserts value is string {
  if (typeof value !== 'string') throw unfitColumn(sealed, 'takes a string as its value.');
}

/** SQLite's LIKE uses no index, and its text is ordered by bytes. PostgreSQL's order depends on the collation. */
function startingWith(term: string, { provider }: Model): Arguments {
  return provider === 'sqlite' ? { gt: term, lt: `${term}~` } : { startsWith: term };
}

async function matching(model: Model, name: string, values: unknown): Promise<Arguments> {
  const sealed = fieldOf(model, name).sealed!;
  if (!sealed.isSearchable || !Array.isArray(values)) throw misused(sealed);
  const alternatives: Arguments[] = [];
  for (const value of values) {
    checkText(value, sealed);
    for (const term of await sealed.searchTerms(value))
      alternatives.push({ [name]: startingWith(term, model) });
    for (const text of sealed.plaintextsOf(value)) alternatives.push({ [name]: text });
  }
  // Prisma drops an empty OR that stands inside another condition.
  return alternatives.length > 0 ? { OR: alternatives } : { [name]: { in: [] } };
}

/** Conditions that must all hold. */
async function conditionsOn(model: Model, name: string, filter: unknown): Promise<Arguments[]> {
  if (filter === null) return [{ [name]: null }];
  if (!isArguments(filter)) return [await matching(model, name, [filter])];
  const conditions: Arguments[] = [];
  for (const [operator, operand] of givenEntries(filter)) {
    if (operator === 'equals' && !isArguments(operand))
      conditions.push(...(await conditionsOn(model, name, operand)));
    else if (operator === 'in') conditions.push(await matching(model, name, operand));
    else if (operator === 'notIn') conditions.push({ NOT: await matching(model, name, operand) });
    else if (operator === 'not') conditions.push({ NOT: { AND: await conditionsOn(model, name, operand) } });
    else if (operator !== 'mode' || operand !== 'default') throw misused(fieldOf(model, name).sealed!);
  }
  return conditions;
}

/** Refuses `{ equals: prisma.user.fields.email }` on another field. */
function checkReferences(model: Model, filter: unknown): void {
  if (!isArguments(filter)) return;
  for (const operand of Object.values(filter)) {
    if (!isArguments(operand) || operand.modelName !== model.name) continue;
    const sealed = model.fields.get(operand.name as string)?.sealed;
    if (sealed) throw misused(sealed);
  }
  checkReferences(model, filter.not);
}

function withConditions(where: Arguments, conditions: readonly Arguments[]): Arguments {
  if (conditions.length === 0) return where;
  const [[, earlier] = [undefined, []]] = givenEntries({ AND: where.AND });
  return { ...where, AND: [earlier, conditions].flat() };
}

export function sealWhere(model: Model, given: unknown): Promise<unknown> {
  return mapEach(given, async (where) => {
    const conditions: Arguments[] = [];
    const changed = await mapValues(where, async (filter, name) => {
      if (LOGIC.includes(name)) return sealWhere(model, filter);
      if (!model.fields.has(name) && model.uniques.has(name)) return filter;
      const { target, sealed } = fieldOf(model, name);
      if (target) return sealRelationFilter(target, filter);
      if (sealed) conditions.push(...(await conditionsOn(model, name, filter)));
      else checkReferences(model, filter);
      return filter;
    });
    for (const [name] of givenEntries(where)) if (isSealed(model, name)) delete changed[name];
    return withConditions(changed, conditions);
  });
}

function sealRelationFilter(target: Model, given: unknown): Promise<unknown> {
  return mapEach(given, (filter) => {
    const isQuantified = Object.keys(filter).every(
      (name) => QUANTIFIERS.includes(name) && !target.fields.has(name),
    );
    return isQuantified ? mapValues(filter, (where) => sealWhere(target, where)) : sealWhere(target, filter);
  });
}

/** The unique constraints that a `where` gives values for, each with those values. */
function uniquesIn(
  model: Model,
  where: Arguments,
): { label: string; values: Arguments; hasSealed: boolean }[] {
  return givenEntries(where).flatMap(([label, value]) => {
    const fields = model.uniques.get(label)?.fields;
    if (!fields || value === null) return [];
    const isFilter = fields.length === 1 && Object.getPrototypeOf(value) === Object.prototype;
    if (isFilter) return [];
    const values = fields.length === 1 ? { [label]: value } : (value as Arguments);
    return [{ label, values, hasSealed: fields.some((field) => isSealed(model, field)) }];
  });
}

/**
 * Prisma wants a unique field's exact value here, and a cell is not known beforehand. So the row is looked up, and
 * then named by its key. The search stays in the condition, in case the row changes in between.
 */
export function sealUniqueWhere(model: Model, given: unknown, lookUp: LookUp): Promise<unknown> {
  return mapEach(given, async (where) => {
    const uniques = uniquesIn(model, where);
    const searches = uniques.filter(({ hasSealed }) => hasSealed);
    const others = Object.fromEntries(
      Object.entries(where).filter(([name]) => !searches.some(({ label }) => label === name)),
    );
    const filter = withConditions(
      others,
      searches.map(({ values }) => values),
    );
    const sealed = (await sealWhere(model, filter)) as Arguments;
    if (searches.length === 0 || searches.length < uniques.length) return sealed;

    const [label, fields] = identityOf(model);
    const { label: missed, values } = searches[0]!;
    const row = await lookUp(model, {
      // Under a partial index, several rows can hold the value, and the caller's other filters choose among them.
      where: model.uniques.get(missed)!.isPartial ? sealed : await sealWhere(model, values),
      select: Object.fromEntries(fields.map((field) => [field, true])),
    });
    const blanks = await mapValues(values, (value, name) => (isSealed(model, name) ? '' : value));
    const [name, key] = row
      ? [label, Object.fromEntries(fields.map((field) => [field, row[field]]))]
      : [missed, blanks];
    // The caller's own filter on that field must still hold.
    const displaced = givenEntries({ [name]: sealed[name] }).map(([field, value]) => ({ [field]: value }));
    return withConditions({ ...sealed, [name]: model.fields.has(name) ? key[name] : key }, displaced);
  });
}

/** For `orderBy`, `having`, `cursor` and the aggregates, where an encrypted field can only be counted. */
export function checkNotCompared(model: Model, given: unknown): void {
  for (const item of [given].flat()) {
    const sealedByName = typeof item === 'string' ? model.fields.get(item)?.sealed : undefined;
    if (sealedByName) throw misused(sealedByName);
    if (!isArguments(item)) continue;
    for (const [name, inner] of givenEntries(item)) {
      if (name === '_count' || inner === false) continue;
      if (name === '_relevance') checkNotCompared(model, (inner as Arguments).fields);
      else if (!model.fields.has(name)) checkNotCompared(model, inner);
      else if (fieldOf(model, name).target) checkNotCompared(fieldOf(model, name).target!, inner);
      else if (!isArguments(inner) || !Object.keys(inner).every((key) => key === '_count'))
        checkNotCompared(model, name);
    }
  }
}
