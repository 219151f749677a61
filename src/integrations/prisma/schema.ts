// Reads from a Prisma schema what the client's public API does not tell: where relations lead, and what is unique.
import { quote, usageError } from '../../base/errors.js';
import {
  NO_DEFAULT,
  NO_KEY,
  UNIQUE_NEEDS_SEARCH,
  checkSealedColumn,
  unfitColumn,
} from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';

export interface Field {
  type: string;
  /** Its name in the database. */
  column: string;
  isList: boolean;
  attributes: string;
  /** The model that a relation leads to. */
  target?: Model;
  sealed?: SealedColumn;
}

export interface Model {
  name: string;
  table: string;
  fields: Map<string, Field>;
  /** The fields of the primary key and of each unique constraint, by the name that `where` gives it. The key is first. */
  uniques: Map<string, string[]>;
  /** The names of those that have a condition. */
  partialUniques: Set<string>;
  /** The fields of its primary key and its foreign keys, and those that other models refer to. */
  keyFields: Set<string>;
}

const STRING_OR_COMMENT = /"(?:[^"\\\n]|\\.)*"|\/\/.*|\/\*[^]*?\*\//g;
const BLOCK = /^\s*(?:model|view)\s+([^\s{]+)\s*\{([^}]*)\}/gm;
/** A field or a block attribute. Parentheses may span lines. */
const ENTRY = /(?:[^\n(]|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))+/g;

/** Takes comments out, and escapes all but the letters and digits of strings, which could hold brackets. */
function withoutNoise(text: string): string {
  return text.replace(STRING_OR_COMMENT, (found) => {
    if (!found.startsWith('"')) return '';
    const content = found.slice(1, -1).replace(/\\(["\\])/g, '$1');
    return `"${content.replace(/[^\p{L}\p{N}_]/gu, (character) => `%${character.codePointAt(0)};`)}"`;
  });
}

/** The name that `@map` or `@@map` gives. */
function mappedName(text: string): string | undefined {
  const escaped = /@map\(\s*(?:name\s*:\s*)?"([^"]*)"/.exec(text)?.[1];
  return escaped?.replace(/%(\d+);/g, (_, code: string) => String.fromCodePoint(Number(code)));
}

/** The names in the first list after `label`, without their arguments. */
function listAfter(label: string, text: string): string[] {
  const list = new RegExp(`${label}[^[]*\\[([^\\]]*)\\]`).exec(text)?.[1] ?? '';
  return list.replace(/\([^)]*\)/g, '').match(/[^\s,]+/g) ?? [];
}

function parseModel(name: string, body: string): Model {
  const model: Model = {
    name,
    table: name,
    fields: new Map(),
    uniques: new Map(),
    partialUniques: new Set(),
    keyFields: new Set(),
  };
  function addUnique(label: string, fields: string[], declaration: string): void {
    const isPrimary = /@id\b/.test(declaration);
    if (/\bwhere\s*:/.test(declaration)) model.partialUniques.add(label);
    model.uniques = isPrimary
      ? new Map([[label, fields], ...model.uniques])
      : model.uniques.set(label, fields);
    if (isPrimary) for (const field of fields) model.keyFields.add(field);
  }
  for (const entry of (body.match(ENTRY) ?? []).map((text) => text.trim())) {
    if (/^@@(?:id|unique)\b/.test(entry)) {
      const fields = listAfter('@@', entry);
      const label = fields.length > 1 ? /\bname\s*:\s*"([^"]+)"/.exec(entry)?.[1] : undefined;
      addUnique(label ?? fields.join('_'), fields, entry);
    }
    if (entry.startsWith('@@map')) model.table = mappedName(entry) ?? name;
    const [, field, type, list, attributes = ''] = /^([^\s@]+)\s+([^\s?[(]+)(\[\])?([^]*)/.exec(entry) ?? [];
    if (field === undefined || /@ignore\b/.test(attributes)) continue;
    model.fields.set(field, {
      type: type!,
      column: mappedName(attributes) ?? field,
      isList: list !== undefined,
      attributes,
    });
    if (/@(?:id|unique)\b/.test(attributes)) addUnique(field, [field], attributes);
  }
  return model;
}

export function parseSchema(text: string): Map<string, Model> {
  const schema = withoutNoise(text);
  const provider = /^\s*datasource\s[^}]*\bprovider\s*=\s*"(\w+)"/m.exec(schema)?.[1] ?? 'postgresql';
  if (!provider.startsWith('postgres')) throw usageError("sealFields needs the provider 'postgresql'.");
  const models = new Map<string, Model>();
  for (const [, name, body] of schema.matchAll(BLOCK)) {
    if (!/@@ignore\b/.test(body!)) models.set(name!, parseModel(name!, body!));
  }
  for (const model of models.values()) {
    for (const field of model.fields.values()) {
      field.target = models.get(field.type);
      for (const name of listAfter('\\bfields\\s*:', field.attributes)) model.keyFields.add(name);
      for (const name of listAfter('\\breferences\\s*:', field.attributes)) field.target?.keyFields.add(name);
    }
  }
  return models;
}

export function isSealed(model: Model, field: string): boolean {
  return model.fields.get(field)?.sealed !== undefined;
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
    if (field.type !== 'String' || field.isList || /@db\.(?!Text\b)/.test(field.attributes)) {
      throw unfitColumn(sealed, 'must be a String that the database keeps as text.');
    }
    if (model.keyFields.has(name)) throw unfitColumn(sealed, NO_KEY);
    if (/@default\b/.test(field.attributes)) throw unfitColumn(sealed, NO_DEFAULT);
    const isUnique = [...model.uniques.values()].some((fields) => fields.includes(name));
    if (isUnique && !sealed.isSearchable) throw unfitColumn(sealed, UNIQUE_NEEDS_SEARCH);
    field.sealed = sealed;
  }
}

export function staleSchema(what: string): Error {
  return usageError(
    `The schema that sealFields was given does not fit the client or the query: see ${what}. Give the text that the client was generated from.`,
  );
}

export function fieldOf(model: Model, name: string): Field {
  const field = model.fields.get(name);
  // It could be a relation to a model with encrypted fields.
  if (!field) throw staleSchema(quote(`${model.name}.${name}`));
  return field;
}
