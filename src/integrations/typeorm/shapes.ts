// What this adapter uses of TypeORM's objects. It imports nothing of TypeORM, so it works on the user's own copy.
import type { Class } from '../../classes/class-options.js';

export interface Transformer {
  to(value: unknown): unknown;
  from(value: unknown): unknown;
}

export interface EmbeddedMetadata {
  type: unknown;
  propertyName: string;
  parentEmbeddedMetadata?: EmbeddedMetadata;
}

export interface ColumnMetadata {
  entityMetadata: EntityMetadata;
  embeddedMetadata?: EmbeddedMetadata;
  referencedColumn?: ColumnMetadata;
  propertyName: string;
  propertyPath: string;
  databaseName: string;
  type: unknown;
  length: string;
  default?: unknown;
  asExpression?: string;
  isArray: boolean;
  isPrimary: boolean;
  isGenerated: boolean;
  isDiscriminator: boolean;
  isVirtualProperty: boolean;
  transformer?: Transformer | Transformer[];
  getEntityValue(entity: unknown): unknown;
}

export interface EntityMetadata {
  target: Class | string;
  name: string;
  schema?: string;
  tableName: string;
  tablePath: string;
  tableType: string;
  synchronize: boolean;
  columns: ColumnMetadata[];
  allEmbeddeds: EmbeddedMetadata[];
  relations: { propertyName: string; embeddedMetadata?: EmbeddedMetadata }[];
  uniques: { name: string; columns: ColumnMetadata[] }[];
  indices: { name: string; columns: ColumnMetadata[]; isUnique: boolean; where?: string }[];
}

export interface Driver {
  options: { type: string };
  /** The first schema of the search path. */
  searchSchema?: string;
  normalizeType(column: ColumnMetadata): string;
  preparePersistentValue(value: unknown, column: ColumnMetadata): unknown;
  prepareHydratedValue(value: unknown, column: ColumnMetadata): unknown;
  createGeneratedMap(
    metadata: EntityMetadata,
    row: Record<string, unknown> | undefined,
    ...rest: unknown[]
  ): unknown;
}

export interface DataSource {
  isInitialized: boolean;
  options: { synchronize?: boolean };
  driver: Driver;
  entityMetadatas: EntityMetadata[];
  buildMetadatas(): Promise<void>;
  synchronize(dropFirst?: boolean): Promise<void>;
  createQueryBuilder(...parameters: unknown[]): QueryBuilder;
  query(sql: string, values?: unknown[]): Promise<Record<string, unknown>[]>;
}

export interface Alias {
  name: string;
  tablePath?: string;
  hasMetadata: boolean;
  metadata: EntityMetadata;
}

export interface FindOperator {
  type: string;
  value: unknown;
  child?: FindOperator;
}

export interface ExpressionMap {
  queryType: string;
  mainAlias?: Alias;
  aliases: Alias[];
  aliasNamePrefixingEnabled: boolean;
  selects: { selection: string; aliasName?: string }[];
  selectDistinct: boolean;
  selectDistinctOn: string[];
  wheres: unknown[];
  havings: { condition: string }[];
  joinAttributes: { alias: Alias; condition?: string }[];
  groupBys: string[];
  allOrderBys: object;
  valuesSet?: unknown;
  insertFromSelect?: unknown;
  onUpdate?: { conflict?: string | string[]; overwriteCondition?: unknown[] };
}

export type RawRow = Record<string, unknown>;

/** The members of all of TypeORM's builders. Those that only one kind has are called only on that kind. */
export interface QueryBuilder {
  expressionMap: ExpressionMap;
  /** Joins that find options have asked for, and that are not yet among the aliases. */
  joins?: { alias: string; relationMetadata: { inverseEntityMetadata: EntityMetadata } }[];
  getQuery(): string;
  execute(): Promise<unknown>;
  getRawMany(): Promise<RawRow[]>;
  getRawAndEntities(): Promise<{ raw: RawRow[] }>;
  stream(): Promise<{ map(change: (row: RawRow) => RawRow): unknown }>;
  createParameter(value: unknown): string;
  createWhereClausesExpression(clauses: unknown[]): string;
  getWherePredicateCondition(path: string, value: unknown): unknown;
  getInsertedColumns(): ColumnMetadata[];
  buildEscapedEntityColumnSelects(
    alias: string,
    metadata: EntityMetadata,
  ): { selection: string; aliasName: string }[];
}
