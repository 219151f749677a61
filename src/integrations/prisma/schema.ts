// What the adapter knows of each model: where its relations lead, what is unique, and which fields are encrypted.
import { quote, usageError } from '../../base/errors.js';
import { warnOnce } from '../../base/reporting.js';
import {
  NO_DEFAULT,
  NO_KEY,
  UNIQUE_NEEDS_SEARCH,
  checkSealedColumn,
  unfitColumn,
} from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { type Block, type Expression, parseBlocks } from './syntax.js';

export interface Field {
  type: string;
  /** Its name in the database. */
  column: string;
  isList: boolean;
  attributes: Expression[];
  /** The model that a relation leads to. */
  target?: Model;
  sealed?: SealedColumn;
  /** The column type of an encrypted field, on MySQL. */
  mysqlType?: string;
}

export interface Unique {
  fields: string[];
  /** True if it has a `where`. */
  isPartial: boolean;
}

export interface Model {
  name: string;
  provider: string;
  isView: boolean;
  schema: string | undefined;
  table: string;
  fields: Map<string, Field>;
  /** The primary key, which is first, and each unique constraint, by the name that `where` gives it. */
  uniques: Map<string, Unique>;
  /** The fields of its primary key and its foreign keys, and those that other models refer to. */
  keyFields: Set<string>;
}

function attribute(attributes: readonly Expression[], name: string): Expression | undefined {
  return attributes.find(({ text }) => text === name);
}

/** An attribute's first argument may be given without its name. */
function firstArgument(owner: Expression | undefined, name: string): Expression | undefined {
  return owner?.parts.get(name) ?? [...(owner?.parts ?? [])].find(([key]) => typeof key === 'number')?.[1];
}

function namesIn(list: Expression | undefined): string[] {
  if (list?.text) return [list.text];
  return [...(list?.parts.values() ?? [])].map(({ text }) => text);
}

function modelOf({ keyword, name, entries, attributes }: Block, provider: string): Model {
  const mapped = (among: Expression[], kind: string): string | undefined =>
    firstArgument(attribute(among, kind), 'name')?.text;
  const model: Model = {
    name,
    provider,
    isView: keyword === 'view',
    schema: mapped(attributes, 'schema'),
    table: mapped(attributes, 'map') ?? name,
    fields: new Map(),
    uniques: new Map(),
    keyFields: new Set(),
  };

  function addUnique({ text: kind, parts }: Expression, fields: string[]): void {
    if (kind !== 'id' && kind !== 'unique') return;
    const label = (fields.length > 1 ? parts.get('name')?.text : undefined) ?? fields.join('_');
    const unique = { fields, isPartial: parts.has('where') };
    if (kind === 'id') {
      model.uniques = new Map([[label, unique], ...model.uniques]);
      for (const field of fields) model.keyFields.add(field);
    } else if (model.uniques.get(label)?.isPartial !== false) model.uniques.set(label, unique);
  }

  for (const { name: field, value: type, isList, attributes: own } of entries) {
    if (attribute(own, 'ignore')) continue;
    model.fields.set(field, { type, column: mapped(own, 'map') ?? field, isList, attributes: own });
    for (const each of own) addUnique(each, [field]);
  }
  for (const each of attributes) addUnique(each, namesIn(firstArgument(each, 'fields')));
  return model;
}

/** The models of a schema by name. `provider` is the client's. */
export function readModels(text: string, provider: string): Map<string, Model> {
  const models = new Map<string, Model>();
  for (const block of parseBlocks(text)) {
    const { keyword, name, entries, attributes } = block;
    const declared = keyword === 'datasource' && entries.find((entry) => entry.name === 'provider')?.value;
    if (declared && !provider.startsWith(declared))
      throw staleSchema(`its provider, which is not ${provider}`);
    if ((keyword === 'model' || keyword === 'view') && !attribute(attributes, 'ignore'))
      models.set(name, modelOf(block, provider));
  }
  for (const model of models.values()) {
    for (const field of model.fields.values()) {
      field.target = models.get(field.type);
      const relation = attribute(field.attributes, 'relation')?.parts;
      for (const name of namesIn(relation?.get('fields'))) model.keyFields.add(name);
      for (const name of namesIn(relation?.get('references'))) field.target?.keyFields.add(name);
    }
  }
  return models;
}

/** Attaches each column to its field, which `Model.field` names. */
export function attachColumns(
  models: Map<string, Model>,
  columns: Readonly<Record<string, SealedColumn>>,
): void {
  for (const [path, sealed] of Object.entries(columns)) {
    checkSealedColumn(sealed, `Field ${quote(path)}`);
    const [, modelName = '', name = ''] = /^([^.]+)\.(.+)$/.exec(path) ?? [];
    const model = models.get(modelName);
    const field = model?.fields.get(name);
    if (!model || !field) throw usageError(`The schema has no field ${quote(path)}. Name it as Model.field.`);
    if (model.keyFields.has(name)) throw unfitColumn(sealed, NO_KEY);
    checkType(model, field, sealed);
    if (attribute(field.attributes, 'default')) throw unfitColumn(sealed, NO_DEFAULT);
    const isUnique = [...model.uniques.values()].some(({ fields }) => fields.includes(name));
    if (isUnique && !sealed.isSearchable) throw unfitColumn(sealed, UNIQUE_NEEDS_SEARCH);
    field.sealed = sealed;
  }
}

function checkType({ provider }: Model, field: Field, sealed: SealedColumn): void {
  const error = (): Error =>
    unfitColumn(sealed, 'must be a String that the database stores as text, as with @db.Text.');
  if (field.type !== 'String' || field.isList) throw error();
  const native = field.attributes.find(({ text }) => text.includes('.'))?.text;
  const textType = /\.((?:Medium|Long)?Text)$/.exec(native ?? '')?.[1];
  if (provider === 'mysql') {
    // There a String is varchar(191) by default.
    if (!textType) throw error();
    field.mysqlType = textType.toLowerCase();
  } else if (native && !textType) {
    if (native.startsWith('db.')) throw error();
    // Release 1.1 accepted this under a datasource with another name, and PostgreSQL refuses a cell that is too long.
    warnOnce('SEALPACK_COLUMN_NOT_TEXT', error().message);
  }
}

export function isSealed(model: Model, field: string): boolean {
  return model.fields.get(field)?.sealed !== undefined;
}

/** The primary key, or else another unique constraint that names a row without an encrypted field. */
export function identityOf(model: Model): [label: string, fields: string[]] {
  for (const [label, { fields, isPartial }] of model.uniques)
    if (!isPartial && !fields.some((field) => isSealed(model, field))) return [label, fields];
  throw usageError(`Model ${model.name} needs an @id that is not encrypted.`);
}

export function staleSchema(what: string): Error {
  return usageError(
    `The schema does not fit the client or the query: see ${what}. ` +
      'If sealFields is given a schema, it must be the one that the client was generated from.',
  );
}

export function fieldOf(model: Model, name: string): Field {
  const field = model.fields.get(name);
  // It could be a relation to a model with encrypted fields.
  if (!field) throw staleSchema(quote(`${model.name}.${name}`));
  return field;
}
