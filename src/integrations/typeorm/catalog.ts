// The encrypted columns of one data source.
import { quote, usageError } from '../../base/errors.js';
import { checkOptionNames } from '../../base/option-checks.js';
import { warnOnce } from '../../base/reporting.js';
import { type Dialect, type TableName, mysql, postgres, sqlite } from '../../columns/dialects.js';
import { NO_DEFAULT, NO_KEY, UNIQUE_NEEDS_SEARCH, unfitColumn } from '../../columns/refusals.js';
import { SealedColumn, type SealedColumnOptions } from '../../columns/sealed-column.js';
import type { Alias, ColumnMetadata, DataSource, EntityMetadata, Transformer } from './internals.js';
import { checkMarks, isMarked } from './marks.js';

// Each column has its own type of value.
// oxlint-disable-next-line typescript/no-explicit-any
type AnyValue = any;

/** The options of one column: those of `SealedColumn`. Its name is `table.column`, unless you give another. */
export type EntityColumnOptions = Partial<Omit<SealedColumnOptions<AnyValue>, 'serializer'>>;

/** Options of `sealEntities`. */
export interface SealEntitiesOptions {
  /** A function is called at each use, and can return the serializer of the request's tenant. */
  serializer: SealedColumnOptions['serializer'];
  /**
   * By `table.column` or `schema.table.column`, with the names that the database has. A column that is listed is
   * encrypted, marked or not.
   */
  columns?: Readonly<Record<string, EntityColumnOptions>>;
}

export interface SealedEntry {
  column: ColumnMetadata;
  sealed: SealedColumn;
}

/** By the data source's `type`. */
const DIALECTS = new Map([
  ['postgres', postgres],
  ['better-sqlite3', sqlite],
  ['sqlite', sqlite],
  ['mysql', mysql],
  ['mariadb', mysql],
]);
const COLUMN_OPTIONS = ['name', 'search', 'readPlaintext', 'writePlaintext'];
export const JSON_TYPES: unknown[] = ['json', 'jsonb', 'simple-json'];

export function dialectOf({ options: { type } }: DataSource): Dialect {
  const dialect = DIALECTS.get(type);
  if (dialect) return dialect;
  const supported = [...DIALECTS.keys()].map(quote).join(', ');
  throw usageError(
    `sealEntities does not support a DataSource of type ${quote(type)}. It supports ${supported}.`,
  );
}

/** The schema is a database in MySQL, and an attached file in SQLite. */
export function tableAt(tablePath: string): TableName {
  const [table, schema] = tablePath.split('.').toReversed();
  return schema === undefined ? { table: table! } : { schema, table: table! };
}

const shortName = ({ entityMetadata, databaseName }: ColumnMetadata): string =>
  `${entityMetadata.tableName}.${databaseName}`;

export function uniquesOf(
  entity: EntityMetadata,
): { name: string; columns: ColumnMetadata[]; where?: string }[] {
  return [...entity.uniques, ...entity.indices.filter(({ isUnique }) => isUnique)];
}

export class Catalog {
  readonly dialect: Dialect;
  /** For the marked columns that no call has listed. */
  readonly serializer: SealEntitiesOptions['serializer'];
  /** What this call and the earlier ones have listed, by place. */
  readonly listed: Map<string, { key: string; sealed: SealedColumn }>;
  /** By the key that listed each, or else by `table.column`. */
  readonly columns: Record<string, SealedColumn> = {};
  readonly #source: DataSource;
  readonly #byPlace = new Map<string, SealedColumn>();
  readonly #byColumn = new WeakMap<ColumnMetadata, SealedColumn | undefined>();
  readonly #byEntity = new WeakMap<EntityMetadata, SealedEntry[]>();
  readonly #byTable = new Map<string, SealedColumn>();

  /** It starts from the `earlier` catalog, so no call takes encryption away from a column. */
  constructor(source: DataSource, { serializer, columns = {} }: SealEntitiesOptions, earlier?: Catalog) {
    this.#source = source;
    this.dialect = dialectOf(source);
    this.serializer = serializer;
    this.listed = new Map(earlier ? [...earlier.listed] : []);
    const entities = source.entityMetadatas;
    entities.forEach(checkMarks);
    const all = entities.flatMap((entity) => entity.columns);
    const marked = entities.flatMap((entity) => entity.columns.filter((column) => isMarked(entity, column)));

    for (const [key, options] of Object.entries(columns)) {
      checkOptionNames(options, COLUMN_OPTIONS, `Column ${quote(key)}`);
      const meant = this.#columnsMeantBy(key, Object.keys(columns), all, marked);
      const sealed = new SealedColumn({ ...options, name: options.name ?? shortName(meant[0]!), serializer });
      for (const column of meant) this.listed.set(this.placeOf(column), { key, sealed });
    }
    for (const column of marked) {
      const [place, name] = [this.placeOf(column), shortName(column)];
      if (!this.listed.has(place))
        this.#byPlace.set(place, (this.columns[name] ??= new SealedColumn({ name, serializer })));
    }
    for (const [place, { key, sealed }] of this.listed)
      this.#byPlace.set(place, (this.columns[key] = sealed));
    for (const entity of entities) this.#adopt(entity);
  }

  /** `schema.table.column`. Columns are known by place, so that a second entity on a table cannot write plaintext. */
  placeOf({ entityMetadata, databaseName }: ColumnMetadata): string {
    return `${this.#qualified(entityMetadata.tablePath)}.${databaseName}`;
  }

  of(column: ColumnMetadata): SealedColumn | undefined {
    if (!this.#byColumn.has(column)) this.#byColumn.set(column, this.#byPlace.get(this.placeOf(column)));
    return this.#byColumn.get(column);
  }

  entriesOf(entity: EntityMetadata): SealedEntry[] {
    let entries = this.#byEntity.get(entity);
    if (!entries) {
      entries = entity.columns
        .filter((column) => this.of(column))
        .map((column) => ({ column, sealed: this.of(column)! }));
      this.#byEntity.set(entity, entries);
    }
    return entries;
  }

  entriesIn(alias: Alias | undefined): SealedEntry[] {
    return alias?.hasMetadata ? this.entriesOf(alias.metadata) : [];
  }

  /** An encrypted column of a table that a query names by its text alone. */
  oneInTable(tablePath: string): SealedColumn | undefined {
    return (
      this.#byTable.get(this.#folded(tablePath)) ??
      this.#byTable.get(this.#folded(this.#qualified(tablePath)))
    );
  }

  /** How to give a column the type for encrypted values. TypeORM would do it by dropping the column. */
  retypingOf({ entityMetadata, databaseName, isNullable, type, charset, collation }: ColumnMetadata): string {
    const declaration = `@Column('${JSON_TYPES.includes(type) ? 'simple-json' : 'text'}')`;
    const statement = this.dialect.widen(tableAt(entityMetadata.tablePath), databaseName, isNullable);
    if (!statement) return `Declare it as ${declaration}.`;
    // MySQL would give the column its table's character set, which may not hold its text.
    const encoding = collation ? ` COLLATE ${collation}` : charset ? ` CHARACTER SET ${charset}` : '';
    const kept = this.dialect === mysql ? statement.replace(/(?: NOT NULL)?$/, `${encoding}$&`) : statement;
    return (
      "TypeORM changes a column's type by dropping the column and its data, so if the column exists, change it " +
      `yourself before you declare it as ${declaration}. Run: ${kept}`
    );
  }

  /** SQLite ignores the case of a table's name, and so does MySQL on some systems. */
  #folded(tablePath: string): string {
    return this.dialect === postgres ? tablePath : tablePath.toLowerCase();
  }

  #qualified(tablePath: string): string {
    const { searchSchema, database } = this.#source.driver;
    const usual = { postgres: searchSchema, mysql: database, sqlite: 'main' }[this.dialect.name];
    const { schema = usual, table } = tableAt(tablePath);
    return `${schema}.${table}`;
  }

  /** A key without a schema stands for each table of that name, unless the marks say that only some are meant. */
  #columnsMeantBy(
    key: string,
    keys: string[],
    all: ColumnMetadata[],
    marked: ColumnMetadata[],
  ): ColumnMetadata[] {
    const meant = all.filter((column) => {
      const place = this.placeOf(column);
      return place === key || (shortName(column) === key && !keys.includes(place));
    });
    if (meant.length === 0) {
      const known = [...new Set(marked.map(shortName))].map(quote).join(', ');
      throw usageError(
        `No entity has the column ${quote(key)}. Use table.column, as the database spells it. Marked: ${known || 'none'}.`,
      );
    }
    const places = [...new Set(meant.map((column) => this.placeOf(column)))];
    const unmarked = places.filter((place) => !marked.some((column) => this.placeOf(column) === place));
    if (places.length > 1 && unmarked.length > 0) {
      const problem = `The column ${quote(key)} is in several schemas`;
      const fix = `List each one that is encrypted with its schema: ${places.map(quote).join(', ')}.`;
      if (unmarked.length < places.length) throw usageError(`${problem}, and is marked only in some. ${fix}`);
      warnOnce('SEALPACK_COLUMN_IN_SEVERAL_SCHEMAS', `${problem}, and is encrypted in all of them. ${fix}`);
    }
    return meant;
  }

  /** Checks what an entity declares, and prepares its encrypted columns. */
  #adopt(entity: EntityMetadata): void {
    for (const { referencedColumn } of entity.columns) {
      const referenced = referencedColumn && this.of(referencedColumn);
      if (referenced) throw unfitColumn(referenced, NO_KEY);
    }
    for (const { column, sealed } of this.entriesOf(entity)) {
      // The search path may lead to the table through a later schema, which is usually public.
      const otherPath = entity.tablePath.includes('.') ? entity.tableName : `public.${entity.tableName}`;
      for (const path of [this.#qualified(entity.tablePath), otherPath])
        this.#byTable.set(this.#folded(path), sealed);
      if (entity.tableType !== 'view') this.#checkColumn(entity, column, sealed);
      // With any default, TypeORM would read the cell back after an insert, and convert it twice.
      column.default = undefined;
      const transformers = [column.transformer ?? []].flat().filter((other) => !(other instanceof Unifier));
      // TypeORM compares its own 'simple-' types by their text.
      if (!String(column.type).startsWith('simple-'))
        column.transformer = [...transformers, new Unifier(sealed)];
    }
  }

  #checkColumn(entity: EntityMetadata, column: ColumnMetadata, sealed: SealedColumn): void {
    if (column.isPrimary || column.referencedColumn) throw unfitColumn(sealed, NO_KEY);
    const type = this.#source.driver.normalizeType(column);
    if (!this.dialect.cellTypes.includes(type) || column.isArray || column.length) {
      throw unfitColumn(
        sealed,
        `must be text of any length, whatever its values are. ${this.retypingOf(column)}`,
      );
    }
    if (column.isGenerated || (column.default ?? column.asExpression ?? null) !== null)
      throw unfitColumn(sealed, NO_DEFAULT);
    const isUnique = uniquesOf(entity).some(({ columns }) => columns.includes(column));
    if (isUnique && !sealed.isSearchable && !sealed.writesPlaintext)
      throw unfitColumn(sealed, UNIQUE_NEEDS_SEARCH);
  }
}

/**
 * To find changes, TypeORM passes the stored value and then the entity's through the transformer, and compares
 * the results with ===. This gives two equal objects one identity, and changes no value.
 */
class Unifier implements Transformer {
  #last: object | undefined;

  constructor(readonly sealed: SealedColumn) {}

  to(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) return value;
    const last = this.#last;
    if (last && this.#isSame(last, value)) return last;
    // The two calls come in one turn. No value is kept past it.
    if (!last) queueMicrotask(() => (this.#last = undefined));
    this.#last = value;
    return value;
  }

  from(value: unknown): unknown {
    return value;
  }

  #isSame(a: object, b: object): boolean {
    try {
      return this.sealed.isSame(a, b);
    } catch {
      // A value that cannot be stored is refused by the write that follows.
      return false;
    }
  }
}
