// TypeORM runs every query through a builder. Those of a sealed data source get a subclass that knows its
// encrypted columns. TypeORM's own classes stay as they are, for other data sources.
import { usageError } from '../../base/errors.js';
import { cannotWriteSql, unfitColumn } from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { identifier } from '../../columns/table.js';
import { termOf } from '../../columns/term-indexes.js';
import { type Catalog, uniquesOf } from './catalog.js';
import { conditionOn, entryAt } from './conditions.js';
import type { ColumnMetadata, QueryBuilder, RawRow } from './shapes.js';
import { Names, checkUses, misused, selectedItems } from './uses.js';

export interface Hooks {
  catalog(): Catalog;
  storedForm(value: unknown, column: ColumnMetadata): unknown;
}

type BuilderClass = new (...parameters: unknown[]) => QueryBuilder;

/** These return a builder of another class. */
const SWITCHES = ['select', 'insert', 'update', 'delete', 'softDelete', 'restore', 'relation'];
/** Version 0.3 has no `dataSource`, and builds its conditions in another way. */
const NEEDED = [
  'dataSource',
  'getQuery',
  'getWherePredicateCondition',
  'buildEscapedEntityColumnSelects',
  'createParameter',
];

export function checkBuilder(builder: object): void {
  if (NEEDED.every((name) => name in builder)) return;
  throw usageError('sealEntities cannot follow the queries of this version of TypeORM. It is made for 1.1.');
}

/** Returns a function that gives a builder its subclass. */
export function builderSealer(hooks: Hooks): (builder: QueryBuilder) => QueryBuilder {
  const prototypes = new Map<object, object>();

  function seal(builder: QueryBuilder): QueryBuilder {
    const base = Object.getPrototypeOf(builder);
    if (!prototypes.has(base)) {
      const { prototype } = subclassOf(base.constructor, hooks);
      for (const name of SWITCHES) {
        prototype[name] = function (this: QueryBuilder, ...parameters: unknown[]): QueryBuilder {
          return seal(base[name].apply(this, parameters));
        };
      }
      prototypes.set(base, prototype).set(prototype, prototype);
    }
    return Object.setPrototypeOf(builder, prototypes.get(base)!);
  }
  return seal;
}

function subclassOf(Base: BuilderClass, { catalog, storedForm }: Hooks): BuilderClass {
  class Sealed extends Base {
    override getWherePredicateCondition(path: string, condition: unknown): unknown {
      const entry = entryAt(this, path, catalog());
      if (!entry) return super.getWherePredicateCondition(path, condition);
      return conditionOn(this, path, entry.sealed, condition, (value) => storedForm(value, entry.column));
    }

    override getQuery(): string {
      checkTables(this, catalog());
      checkWrites(this, catalog());
      const names = new Names(this.expressionMap, catalog());
      if (names.isEmpty) return super.getQuery();
      checkUses(this, names, () => selectedColumns(this, catalog()));
      if (this.expressionMap.selectDistinct) {
        const [compared] = selectedColumns(this, catalog()).values();
        if (compared) throw misused(compared);
      }
      return withTermsAsTarget(this, super.getQuery(), catalog());
    }

    override async execute(): Promise<unknown> {
      const result = await super.execute();
      if (Array.isArray(result)) return result.map(opener(selectedColumns(this, catalog())));
      const written = result as { raw?: unknown } | undefined;
      if (Array.isArray(written?.raw))
        written.raw = written.raw.map(opener(returnedColumns(this, catalog())));
      return result;
    }
  }
  if (!('getRawMany' in Base.prototype)) return Sealed;

  return class extends Sealed {
    override async getRawMany(): Promise<RawRow[]> {
      return (await super.getRawMany()).map(opener(selectedColumns(this, catalog())));
    }

    override async getRawAndEntities(): Promise<{ raw: RawRow[] }> {
      const result = await super.getRawAndEntities();
      const { raw } = result;
      let opened: RawRow[] | undefined;
      // Each find comes through here, and few look at `raw`.
      return Object.defineProperty(result, 'raw', {
        get: () => (opened ??= raw.map(opener(selectedColumns(this, catalog())))),
        set: (rows: RawRow[]) => {
          opened = rows;
        },
      });
    }

    override async stream(): ReturnType<QueryBuilder['stream']> {
      const columns = selectedColumns(this, catalog());
      const rows = await super.stream();
      return columns.size === 0 ? rows : (rows.map(opener(columns)) as typeof rows);
    }
  };
}

function opener(columns: ReadonlyMap<string, SealedColumn>): (row: RawRow) => RawRow {
  return (row) => {
    if (columns.size === 0) return row;
    const opened = { ...row };
    for (const [label, sealed] of columns) {
      if (Object.hasOwn(row, label)) opened[label] = sealed.openSync(row[label] as string | null);
    }
    return opened;
  };
}

/** The encrypted columns of a raw row, by their labels. A value's look never decides: anyone can store a cell's text. */
function selectedColumns(builder: QueryBuilder, catalog: Catalog): Map<string, SealedColumn> {
  const { aliases, selects } = builder.expressionMap;
  const names = new Names(builder.expressionMap, catalog);
  const columns = new Map<string, SealedColumn>();
  if (names.isEmpty) return columns;
  const entities = aliases.filter(({ hasMetadata }) => hasMetadata);
  const ofEntities = entities.flatMap(({ name, metadata }) =>
    builder.buildEscapedEntityColumnSelects(name, metadata),
  );
  for (const { selection, aliasName } of [...selects, ...ofEntities]) {
    for (const { name, label } of selectedItems(selection) ?? []) {
      const sealed = names.find(name);
      if (sealed) columns.set(aliasName ?? label, sealed);
    }
  }
  const texts = selects.length === 0 ? ['*'] : selects.map(({ selection }) => selection.replaceAll('"', ''));
  for (const { name, metadata } of entities) {
    // With several tables, a bare name could be that of another table's column.
    if (!texts.includes(`${name}.*`) && !(texts.includes('*') && aliases.length === 1)) continue;
    for (const { column, sealed } of catalog.entriesOf(metadata)) columns.set(column.databaseName, sealed);
  }
  return columns;
}

function returnedColumns(
  { expressionMap: { mainAlias } }: QueryBuilder,
  catalog: Catalog,
): Map<string, SealedColumn> {
  const entries = mainAlias?.hasMetadata ? catalog.entriesOf(mainAlias.metadata) : [];
  return new Map(entries.map(({ column, sealed }) => [column.databaseName, sealed]));
}

/** TypeORM takes a name that it does not know, such as `public.users`, for a table without an entity. */
function checkTables({ expressionMap }: QueryBuilder, catalog: Catalog): void {
  for (const { hasMetadata, tablePath } of expressionMap.aliases) {
    const sealed = !hasMetadata && typeof tablePath === 'string' && catalog.oneInTable(tablePath);
    if (sealed)
      throw unfitColumn(sealed, "needs its entity in each query. Give the entity, not the table's name.");
  }
}

/** Values are sealed by the driver. These are the writes that pass it by. */
function checkWrites(builder: QueryBuilder, catalog: Catalog): void {
  const { queryType, mainAlias, valuesSet, insertFromSelect } = builder.expressionMap;
  if (!mainAlias?.hasMetadata || queryType === 'select') return;
  for (const { column, sealed } of catalog.entriesOf(mainAlias.metadata)) {
    if (insertFromSelect && builder.getInsertedColumns().includes(column)) throw cannotWriteSql(sealed);
    for (const values of [valuesSet].flat()) {
      const value = column.getEntityValue(values);
      if (typeof value === 'function' && !/^(?:null|default)$/i.test(value())) throw cannotWriteSql(sealed);
    }
  }
}

/** Cells never conflict, and their terms do. */
function withTermsAsTarget({ expressionMap }: QueryBuilder, sql: string, catalog: Catalog): string {
  const { onUpdate, mainAlias } = expressionMap;
  if (!onUpdate?.conflict || !mainAlias?.hasMetadata) return sql;
  const { conflict } = onUpdate;
  const entries = catalog.entriesOf(mainAlias.metadata);
  if (typeof conflict === 'string') {
    const constraint = uniquesOf(mainAlias.metadata).find(({ name }) => name === conflict);
    const entry = entries.find(({ column }) => constraint?.columns.includes(column));
    if (entry)
      throw unfitColumn(
        entry.sealed,
        "never breaks its constraint. Give the conflict's columns, not its name.",
      );
    return sql;
  }
  const expressions = conflict.map((name) => {
    const entry = entries.find(({ column }) => column.databaseName === name);
    entry?.sealed.checkConflictTarget();
    return entry ? termOf(identifier(name)) : identifier(name);
  });
  return sql.replace(
    `ON CONFLICT ( ${conflict.map(identifier).join(', ')} )`,
    () => `ON CONFLICT ( ${expressions.join(', ')} )`,
  );
}
