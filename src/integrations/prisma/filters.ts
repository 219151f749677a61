// Turns filters on encrypted fields into filters on their search terms, and refuses those that cannot work.
import { usageError } from '../../base/errors.js';
import { cannotCompare, unfitColumn } from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { type Arguments, givenEntries, isArguments, mapEach, mapValues } from './arguments.js';
import { type Model, fieldOf, isSealed } from './schema.js';

/** Finds a row within the caller's transaction, and gives these of its fields. */
export type LookUp = (model: Model, where: Arguments, fields: readonly string[]) => Promise<Arguments | null>;

const LOGIC = ['AND', 'OR', 'NOT'];
const QUANTIFIERS = ['some', 'every', 'none', 'is', 'isNot'];

export function misused(sealed: SealedColumn): Error {
  return cannotCompare(sealed, 'a value, equals, in, notIn or not');
}

export function checkText(value: unknown, sealed: SealedColumn): asserts value is string {
  if (typeof value !== 'string') throw unfitColumn(sealed, 'takes a string as its value.');
}

async function matching(name: string, sealed: SealedColumn, values: unknown): Promise<Arguments> {
  if (!sealed.isSearchable || !Array.isArray(values)) throw misused(sealed);
  const alternatives: Arguments[] = [];
  for (const value of values) {
    checkText(value, sealed);
    for (const term of await sealed.searchTerms(value)) alternatives.push({ [name]: { startsWith: term } });
    for (const text of sealed.plaintextsOf(value)) alternatives.push({ [name]: text });
  }
  // Prisma drops an empty OR that stands inside another condition.
  return alternatives.length > 0 ? { OR: alternatives } : { [name]: { in: [] } };
}

/** Conditions that must all hold. */
async function conditionsOn(name: string, sealed: SealedColumn, filter: unknown): Promise<Arguments[]> {
  if (filter === null) return [{ [name]: null }];
  if (!isArguments(filter)) return [await matching(name, sealed, [filter])];
  const conditions: Arguments[] = [];
  for (const [operator, operand] of givenEntries(filter)) {
    if (operator === 'equals' && !isArguments(operand))
      conditions.push(...(await conditionsOn(name, sealed, operand)));
    else if (operator === 'in') conditions.push(await matching(name, sealed, operand));
    else if (operator === 'notIn') conditions.push({ NOT: await matching(name, sealed, operand) });
    else if (operator === 'not') conditions.push({ NOT: { AND: await conditionsOn(name, sealed, operand) } });
    else if (operator !== 'mode' || operand !== 'default') throw misused(sealed);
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
      if (sealed) conditions.push(...(await conditionsOn(name, sealed, filter)));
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
    const fields = model.uniques.get(label);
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
    const row = await lookUp(model, searches[0]!.values, fields);
    const [{ label: missed, values }] = searches as [(typeof searches)[number]];
    const blanks = await mapValues(values, (value, name) => (isSealed(model, name) ? '' : value));
    const [name, key] = row
      ? [label, Object.fromEntries(fields.map((field) => [field, row[field]]))]
      : [missed, blanks];
    // The caller's own filter on that field must still hold.
    const displaced = givenEntries({ [name]: sealed[name] }).map(([field, value]) => ({ [field]: value }));
    return withConditions({ ...sealed, [name]: model.fields.has(name) ? key[name] : key }, displaced);
  });
}

function identityOf(model: Model): [label: string, fields: string[]] {
  const identity = [...model.uniques].find(([, fields]) => !fields.some((field) => isSealed(model, field)));
  if (!identity) throw usageError(`Model ${model.name} needs an @id that is not encrypted.`);
  return identity;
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
