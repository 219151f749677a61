// The encrypted columns of one data source.
import { quote, usageError } from '../../base/errors.js';
import { checkOptionNames } from '../../base/option-checks.js';
import { NO_DEFAULT, NO_KEY, UNIQUE_NEEDS_SEARCH, unfitColumn } from '../../columns/refusals.js';
import { SealedColumn, type SealedColumnOptions } from '../../columns/sealed-column.js';
import { checkMarks, isMarked } from './marks.js';
import type { ColumnMetadata, DataSource, EntityMetadata, Transformer } from './shapes.js';

// Each column has its own type of value.
// oxlint-disable-next-line typescript/no-explicit-any
type AnyValue = any;

/** The options of one column: those of `SealedColumn`. Its name is `table.column`, unless you give another. */
export type EntityColumnOptions = Partial<Omit<SealedColumnOptions<AnyValue>, 'serializer'>>;

/** Options of `sealEntities`. */
export interface SealEntitiesOptions {
  /** A function is called at each use, and can give the serializer of the request's tenant. */
  serializer: SealedColumnOptions['serializer'];
  /** By `table.column`, with the names that the database has. A column that is listed is encrypted, marked or not. */
  columns?: Readonly<Record<string, EntityColumnOptions>>;
}

export interface SealedEntry {
  column: ColumnMetadata;
  sealed: SealedColumn;
}

/** By place and not by object, so that another entity on the same table cannot write plaintext. */
function placeOf({ entityMetadata, databaseName }: ColumnMetadata): string {
  return `${entityMetadata.tablePath}\0${databaseName}`;
}

export function uniquesOf(
  entity: EntityMetadata,
): { name: string; columns: ColumnMetadata[]; where?: string }[] {
  return [...entity.uniques, ...entity.indices.filter(({ isUnique }) => isUnique)];
}

export class Catalog {
  /** By `table.column`. */
  readonly columns: Record<string, SealedColumn> = {};
  readonly #byPlace = new Map<string, SealedColumn>();
  readonly #byColumn = new WeakMap<ColumnMetadata, SealedColumn | undefined>();
  readonly #byEntity = new WeakMap<EntityMetadata, SealedEntry[]>();
  /** By the table's name, alone and after its schema's. */
  readonly #byTableName = new Map<string, SealedColumn>();

  constructor(entities: readonly EntityMetadata[], { serializer, columns = {} }: SealEntitiesOptions) {
    for (const entity of entities) {
      checkMarks(entity);
      for (const column of entity.columns) {
        const key = `${entity.tableName}.${column.databaseName}`;
        const isListed = Object.hasOwn(columns, key);
        if (!isListed && !isMarked(entity, column)) continue;
        const options = isListed ? columns[key]! : {};
        checkOptionNames(options, ['name', 'search', 'readPlaintext'], `Column ${quote(key)}`);
        const sealed = (this.columns[key] ??= new SealedColumn({
          ...options,
          name: options.name ?? key,
          serializer,
        }));
        this.#byPlace.set(placeOf(column), sealed);
      }
    }
    const unknown = Object.keys(columns).find((key) => !Object.hasOwn(this.columns, key));
    const known = Object.keys(this.columns).map(quote).join(', ');
    if (unknown !== undefined) {
      throw usageError(
        `No entity has the column ${quote(unknown)}. Give table.column, as in the database. Marked: ${known || 'none'}.`,
      );
    }
    if (known === '')
      throw usageError('No column of these entities is marked as encrypted, or listed in columns.');
  }

  of(column: ColumnMetadata): SealedColumn | undefined {
    if (!this.#byColumn.has(column)) this.#byColumn.set(column, this.#byPlace.get(placeOf(column)));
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

  /** An encrypted column of a table that a query names by its text alone. */
  oneInTable(tablePath: string): SealedColumn | undefined {
    return this.#byTableName.get(tablePath.split('.').slice(-2).join('.'));
  }

  /** Checks what the entities declare, and readies their columns. TypeORM makes them anew on each `initialize`. */
  adopt({ entityMetadatas, driver }: DataSource): void {
    for (const entity of entityMetadatas) {
      for (const { referencedColumn } of entity.columns) {
        const referenced = referencedColumn && this.of(referencedColumn);
        if (referenced) throw unfitColumn(referenced, NO_KEY);
      }
      for (const { column, sealed } of this.entriesOf(entity)) {
        this.#byTableName.set(entity.tableName, sealed);
        for (const schema of entity.schema ? [entity.schema] : [driver.searchSchema, 'public'])
          this.#byTableName.set(`${schema}.${entity.tableName}`, sealed);
        if (entity.tableType !== 'view') checkColumn(entity, column, sealed, driver.normalizeType(column));
        // With any default, TypeORM would read the cell back after an insert, and convert it twice.
        column.default = undefined;
        const transformers = [column.transformer ?? []].flat().filter((other) => !(other instanceof Unifier));
        // TypeORM compares its own 'simple-' types by their text.
        if (!String(column.type).startsWith('simple-'))
          column.transformer = [...transformers, new Unifier(sealed)];
      }
    }
  }
}

function checkColumn(
  entity: EntityMetadata,
  column: ColumnMetadata,
  sealed: SealedColumn,
  type: string,
): void {
  if (column.isPrimary || column.referencedColumn) throw unfitColumn(sealed, NO_KEY);
  if (!['text', 'character varying'].includes(type) || column.isArray || column.length) {
    throw unfitColumn(
      sealed,
      "must be text of any length. Declare it as @Column('text'): the value keeps its own type.",
    );
  }
  if (column.isGenerated || (column.default ?? column.asExpression ?? null) !== null)
    throw unfitColumn(sealed, NO_DEFAULT);
  if (!sealed.isSearchable && uniquesOf(entity).some(({ columns }) => columns.includes(column))) {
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
