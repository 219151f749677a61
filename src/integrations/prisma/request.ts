// Encrypts the arguments of one operation (its data, nested writes and filters at every depth) and decrypts its rows.
import { quote, usageError } from '../../base/errors.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { checkFitsMysql } from '../orm-checks.js';
import { type Arguments, givenEntries, isArguments, mapEach, mapValues } from './arguments.js';
import { type LookUp, checkNotCompared, checkText, sealUniqueWhere, sealWhere } from './filters.js';
import { type Field, type Model, fieldOf } from './schema.js';

const BY_UNIQUE = ['findUnique', 'findUniqueOrThrow', 'update', 'upsert', 'delete'];
const COMPARING = ['orderBy', 'cursor', 'distinct', 'by', 'having', '_min', '_max'];
const DATA = ['data', 'create', 'update'];

export class Request {
  /** The models in which it seals a value. */
  readonly writtenModels = new Set<Model>();

  constructor(readonly lookUp: LookUp) {}

  seal(model: Model, operation: string, given: Arguments): Promise<Arguments> {
    return this.#sealArguments(model, given, { isUnique: BY_UNIQUE.includes(operation) });
  }

  /** Operations, nested writes and selected relations all name their parts alike. */
  #sealArguments(model: Model, given: Arguments, { isUnique }: { isUnique: boolean }): Promise<Arguments> {
    return mapValues(given, (value, name) => {
      if (name === 'where') return this.#sealWhere(model, value, isUnique);
      if (DATA.includes(name)) return this.#sealData(model, value);
      if (name === 'select' || name === 'include') return this.#sealSelection(model, value);
      if (COMPARING.includes(name)) checkNotCompared(model, value);
      return value;
    });
  }

  #sealWhere(model: Model, where: unknown, isUnique: boolean): Promise<unknown> {
    return isUnique ? sealUniqueWhere(model, where, this.lookUp) : sealWhere(model, where);
  }

  #sealSelection(model: Model, given: unknown): Promise<unknown> {
    return mapEach(given, (selection) =>
      mapValues(selection, (value, name) => {
        // A name with a boolean may also be a field that another extension computes.
        if (!isArguments(value)) return value;
        const target = name === '_count' ? model : fieldOf(model, name).target;
        return target ? this.#sealArguments(target, value, { isUnique: false }) : value;
      }),
    );
  }

  #sealData(model: Model, given: unknown): Promise<unknown> {
    return mapEach(given, (data) =>
      mapValues(data, (value, name) => {
        const field = fieldOf(model, name);
        if (field.sealed) {
          this.writtenModels.add(model);
          return sealValue(field.sealed, field.mysqlType, value);
        }
        if (!field.target) return value;
        return mapEach(value, (writes) =>
          mapValues(writes, (write, kind) => this.#sealNested(field, kind, write)),
        );
      }),
    );
  }

  #sealNested({ target, isList }: Field, kind: string, given: unknown): Promise<unknown> {
    const model = target!;
    const sealParts = (isUnique: boolean): Promise<unknown> =>
      mapEach(given, (parts) => this.#sealArguments(model, parts, { isUnique }));
    switch (kind) {
      case 'create':
        return this.#sealData(model, given);
      case 'createMany':
      case 'updateMany':
        return sealParts(false);
      case 'connectOrCreate':
        return sealParts(true);
      case 'upsert':
        return sealParts(isList);
      case 'update':
        return isList || hasParts(model, given) ? sealParts(isList) : this.#sealData(model, given);
      case 'connect':
      case 'set':
        return this.#sealWhere(model, given, true);
      case 'delete':
      case 'disconnect':
        return this.#sealWhere(model, given, isList);
      case 'deleteMany':
        return this.#sealWhere(model, given, false);
      default:
        throw usageError(
          `sealFields does not know the nested write ${quote(kind)}, so it cannot encrypt it.`,
        );
    }
  }
}

/** The update of a single relation is either its data, or `{ where, data }`. */
function hasParts(model: Model, update: unknown): boolean {
  if (!isArguments(update) || !isArguments(update.data)) return false;
  if (!model.fields.has('data') || isArguments(update.where)) return true;
  const couldBeSecret = ([name]: [string, unknown]): boolean => {
    const field = model.fields.get(name);
    return Boolean(field?.sealed ?? field?.target);
  };
  if (givenEntries(update).length > 1 || !givenEntries(update.data).some(couldBeSecret)) return false;
  throw usageError(
    `Model ${model.name} has a field "data", so this update has two meanings. Write it as { where: {}, data }.`,
  );
}

async function sealValue(
  sealed: SealedColumn,
  mysqlType: string | undefined,
  value: unknown,
): Promise<unknown> {
  if (value === null) return null;
  if (isArguments(value) && Object.keys(value).join() === 'set')
    return mapValues(value, (inner) => sealValue(sealed, mysqlType, inner));
  checkText(value, sealed);
  const cell = await sealed.seal(value);
  if (mysqlType) checkFitsMysql(sealed, cell, mysqlType);
  return cell;
}

/** Decrypts what an operation returned, in place. */
export async function openRows(model: Model, rows: unknown): Promise<void> {
  const pending: [Model, unknown][] = [[model, rows]];
  // Prisma gives one object to all the rows that share a related row.
  const opened = new Set<object>();
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [{ fields }, found] = next;
    for (const row of [found].flat()) {
      if (!isArguments(row) || opened.has(row)) continue;
      opened.add(row);
      for (const [name, { sealed, target }] of fields) {
        if (!Object.hasOwn(row, name)) continue;
        if (sealed) row[name] = await sealed.open(row[name] as string | null);
        else if (target) pending.push([target, row[name]]);
      }
    }
  }
}
