// Everything that this adapter uses of TypeORM, and the start-up check that it is there. Much of it is private.
// Nothing is imported from TypeORM, so the adapter works on the application's own copy.
import { usageError } from '../../base/errors.js';
import type { Class } from '../../classes/class-options.js';

/** The members that every version must have. The interfaces below add those that may be undefined. */
const MEMBERS = {
  DataSource: 'buildMetadatas synchronize createQueryBuilder createQueryRunner',
  Driver: 'normalizeType preparePersistentValue prepareHydratedValue createGeneratedMap',
  PostgresDriver: 'connectedQueryRunners searchSchema master',
  EntityMetadata:
    'target tableName tablePath tableType synchronize columns primaryColumns allEmbeddeds relations uniques indices',
  ColumnMetadata:
    'entityMetadata propertyName propertyPath databaseName length isArray isPrimary isGenerated isNullable ' +
    'isInsert isUpdate getEntityValue createValueMap',
  SelectQueryBuilder:
    'expressionMap joins getQuery execute getRawMany getRawAndEntities stream createParameter ' +
    'createWhereClausesExpression getWherePredicateCondition buildEscapedEntityColumnSelects',
  InsertQueryBuilder: 'getInsertedColumns',
  QueryExpressionMap:
    'queryType mainAlias aliases aliasNamePrefixingEnabled selects selectDistinct selectDistinctOn wheres havings ' +
    'joinAttributes groupBys allOrderBys valuesSet onUpdate',
};

function unknownVersion(problem: string): Error {
  return usageError(
    `sealEntities does not support this version of TypeORM: ${problem}. Use TypeORM 0.3 or 1.x, or update sealpack.`,
  );
}

export function checkMembers(source: DataSource): void {
  function check(owner: keyof typeof MEMBERS, object: object): void {
    const missing = MEMBERS[owner].split(' ').find((name) => !(name in Object(object)));
    if (missing) throw unknownVersion(`it has no ${owner}.${missing}`);
  }
  check('DataSource', source);
  check('Driver', source.driver);
  if (source.options.type === 'postgres') check('PostgresDriver', source.driver);
  for (const entity of source.entityMetadatas) {
    check('EntityMetadata', entity);
    for (const column of entity.columns) check('ColumnMetadata', column);
  }
  check('SelectQueryBuilder', source.createQueryBuilder());
  const insert = source.createQueryBuilder().insert().into('table').values({}).orUpdate([]);
  check('InsertQueryBuilder', insert);
  check('QueryExpressionMap', insert.expressionMap);
  const copy = insert.valuesFromSelect?.(source.createQueryBuilder());
  if (copy && !copy.expressionMap.insertFromSelect)
    throw unknownVersion('it has no QueryExpressionMap.insertFromSelect');
}

/** Encryption happens in `preparePersistentValue`. This builds two writes, and runs neither, to see that they use it. */
export function checkWritesUseDriver(source: DataSource, column: ColumnMetadata): void {
  const { driver } = source;
  const { preparePersistentValue } = driver;
  const { target } = column.entityMetadata;
  const values = column.createValueMap('given');
  driver.preparePersistentValue = (value) => (value === 'given' ? 'prepared' : value);
  try {
    const insert = source.createQueryBuilder().insert().into(target).values(values);
    const update = source.createQueryBuilder().update(target).set(values);
    for (const write of [insert, update]) {
      const [, parameters] = write.getQueryAndParameters();
      if (!parameters.includes('prepared'))
        throw unknownVersion('its writes bypass Driver.preparePersistentValue');
    }
  } finally {
    driver.preparePersistentValue = preparePersistentValue;
  }
}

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
  charset?: string;
  collation?: string;
  isArray: boolean;
  isPrimary: boolean;
  isGenerated: boolean;
  isNullable: boolean;
  isInsert: boolean;
  isUpdate: boolean;
  isDiscriminator: boolean;
  isVirtualProperty: boolean;
  transformer?: Transformer | Transformer[];
  getEntityValue(entity: unknown): unknown;
  createValueMap(value: unknown): object;
}

export interface EntityMetadata {
  target: Class | string;
  name: string;
  tableName: string;
  tablePath: string;
  tableType: string;
  synchronize: boolean;
  columns: ColumnMetadata[];
  primaryColumns: ColumnMetadata[];
  allEmbeddeds: EmbeddedMetadata[];
  relations: { propertyName: string; embeddedMetadata?: EmbeddedMetadata }[];
  uniques: { name: string; columns: ColumnMetadata[] }[];
  indices: { name: string; columns: ColumnMetadata[]; isUnique: boolean; where?: string }[];
}

export interface QueryRunner {
  isTransactionActive: boolean;
  query(sql: string, values?: unknown[]): Promise<RawRow[]>;
  release(): Promise<void>;
}

export interface Driver {
  /** PostgreSQL: the runners that hold a connection, the first schema of the search path, and the pool. */
  connectedQueryRunners?: QueryRunner[];
  searchSchema?: string;
  master?: unknown;
  /** MySQL: the default database, and the pool or, with replication, the pools. */
  database?: string;
  pool?: unknown;
  poolCluster?: { of(name: string): unknown };
  /** SQLite. */
  databaseConnection?: unknown;
  normalizeType(column: ColumnMetadata): string;
  preparePersistentValue(value: unknown, column: ColumnMetadata): unknown;
  prepareHydratedValue(value: unknown, column: ColumnMetadata): unknown;
  createGeneratedMap(metadata: EntityMetadata, result: unknown, ...rest: unknown[]): unknown;
}

export interface DataSource {
  isInitialized: boolean;
  options: { type: string; synchronize?: boolean };
  driver: Driver;
  entityMetadatas: EntityMetadata[];
  buildMetadatas(): Promise<void>;
  synchronize(dropFirst?: boolean): Promise<void>;
  createQueryBuilder(...parameters: unknown[]): QueryBuilder;
  createQueryRunner(): QueryRunner;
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
  /** Only in 1.x. */
  insertFromSelect?: QueryBuilder;
  /** Only in 0.3. */
  onConflict?: string;
  onUpdate?: {
    conflict?: string | string[];
    overwrite?: string[];
    /** Only in 0.3: columns that are set from the query's parameters. */
    columns?: string[];
    overwriteCondition?: unknown[];
    skipUpdateIfNoValuesChanged?: boolean;
  };
}

export type RawRow = Record<string, unknown>;

/** The members of all of TypeORM's builders. Those that only one kind has are called only on that kind. */
export interface QueryBuilder {
  expressionMap: ExpressionMap;
  /** Joins that find options have asked for, and that are not yet among the aliases. */
  joins?: { alias: string; relationMetadata: { inverseEntityMetadata: EntityMetadata } }[];
  insert(): QueryBuilder;
  into(target: unknown): QueryBuilder;
  values(values: object): QueryBuilder;
  /** Only in 1.x. */
  valuesFromSelect?(select: QueryBuilder): QueryBuilder;
  orUpdate(overwrite: string[]): QueryBuilder;
  update(target: unknown): QueryBuilder;
  set(values: object): QueryBuilder;
  getQuery(): string;
  getQueryAndParameters(): [string, unknown[]];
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
