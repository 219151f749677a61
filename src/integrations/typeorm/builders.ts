// TypeORM runs every query through a builder. Those of a sealed data source get a subclass that knows its
// encrypted columns. TypeORM's own classes stay as they are, for other data sources.
import { quote } from '../../base/errors.js';
import { warnOnce } from '../../base/reporting.js';
import { cannotWriteSql, unfitColumn } from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { warnOfCopy } from '../orm-checks.js';
import { type Catalog, uniquesOf } from './catalog.js';
import { conditionOn, entryAt } from './conditions.js';
import type { ColumnMetadata, QueryBuilder, RawRow } from './internals.js';
import { Names, checkUses, misused, selectedItems, spelling } from './uses.js';

export interface Hooks {
  catalog(): Catalog;
  storedForm(value: unknown, column: ColumnMetadata): unknown;
}

type BuilderClass = new (...parameters: unknown[]) => QueryBuilder;

/** These return a builder of another class. */
const SWITCHES = ['select', 'insert', 'update', 'delete', 'softDelete', 'restore', 'relation'];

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
      return conditionOn(this, catalog().dialect, path, entry.sealed, condition, (value) =>
        storedForm(value, entry.column),
      );
    }

    override getQuery(): string {
      checkTables(this, catalog());
      checkWrites(this, catalog());
      checkUpsert(this, catalog());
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
    for (const { name, label } of selectedItems(selection, catalog.dialect.name === 'postgres') ?? []) {
      const sealed = names.find(name);
      if (sealed) columns.set(aliasName ?? label, sealed);
    }
  }
  const items = selects.flatMap(({ selection }) => selection.split(',').map((item) => spelling(item.trim())));
  for (const alias of entities) {
    const hasOwnStar = items.includes(spelling(`${alias.name}.*`));
    if (!hasOwnStar && items.length > 0 && !items.includes('*')) continue;
    for (const { column, sealed } of catalog.entriesOf(alias.metadata)) {
      // Under a bare star, the name could be that of another table's column.
      const isShared = aliases.some(
        (other) =>
          other !== alias &&
          (!other.hasMetadata ||
            other.metadata.columns.some(({ databaseName }) => databaseName === column.databaseName)),
      );
      if (hasOwnStar || !isShared) columns.set(column.databaseName, sealed);
    }
  }
  return columns;
}

function returnedColumns(
  { expressionMap: { mainAlias } }: QueryBuilder,
  catalog: Catalog,
): Map<string, SealedColumn> {
  return new Map(catalog.entriesIn(mainAlias).map(({ column, sealed }) => [column.databaseName, sealed]));
}

/** TypeORM takes a name that it does not know, such as `public.users`, for a table without an entity. */
function checkTables({ expressionMap }: QueryBuilder, catalog: Catalog): void {
  for (const { hasMetadata, tablePath } of expressionMap.aliases) {
    const sealed = !hasMetadata && typeof tablePath === 'string' && catalog.oneInTable(tablePath);
    if (sealed)
      throw unfitColumn(sealed, "needs its entity in each query. Pass the entity, not the table's name.");
  }
}

/** The driver encrypts values. These are the writes that bypass it. */
function checkWrites(builder: QueryBuilder, catalog: Catalog): void {
  const { queryType, mainAlias, valuesSet, insertFromSelect, onUpdate } = builder.expressionMap;
  if (queryType === 'select') return;
  for (const { column, sealed } of catalog.entriesIn(mainAlias)) {
    if (insertFromSelect && builder.getInsertedColumns().includes(column)) throw cannotWriteSql(sealed);
    if (onUpdate?.columns?.includes(column.databaseName)) throw cannotWriteSql(sealed);
    for (const values of [valuesSet].flat()) {
      const value = column.getEntityValue(values);
      if (typeof value === 'function' && !/^(?:null|default)$/i.test(value())) throw cannotWriteSql(sealed);
    }
  }
  if (insertFromSelect) selectedColumns(insertFromSelect, catalog).forEach(warnOfCopy);
}

/** An upsert cannot compare cells, since no two are alike. */
function checkUpsert({ expressionMap }: QueryBuilder, catalog: Catalog): void {
  const { mainAlias, onConflict, onUpdate } = expressionMap;
  if (!mainAlias?.hasMetadata || !(onConflict || onUpdate)) return;
  const { conflict, overwrite, skipUpdateIfNoValuesChanged } = onUpdate ?? {};
  const constraint = uniquesOf(mainAlias.metadata).find(({ name }) => name === conflict);
  for (const { column, sealed } of catalog.entriesOf(mainAlias.metadata)) {
    if (onConflict)
      throw unfitColumn(sealed, 'cannot be in a table that onConflict writes. Use orUpdate or orIgnore.');
    if (constraint?.columns.includes(column))
      throw unfitColumn(sealed, "never violates its constraint. Pass the conflict's columns, not its name.");
    if (Array.isArray(conflict) && conflict.includes(column.databaseName)) sealed.checkConflictTarget();
    if (skipUpdateIfNoValuesChanged && overwrite?.includes(column.databaseName)) {
      warnOnce(
        'SEALPACK_UPSERT_NEVER_SKIPS',
        `skipUpdateIfNoValuesChanged skips no row, since the ciphertext of ${quote(sealed.name)} differs each time. ` +
          'Remove that option, or use save, which writes only changes.',
      );
    }
  }
}

/** Cells never conflict, but their blind indexes do. MySQL's upsert names no target. */
function withTermsAsTarget({ expressionMap }: QueryBuilder, sql: string, catalog: Catalog): string {
  const { onUpdate, mainAlias } = expressionMap;
  const conflict = onUpdate?.conflict;
  if (!Array.isArray(conflict)) return sql;
  const { quote: quoted, blindIndex } = catalog.dialect;
  const encrypted = catalog.entriesIn(mainAlias).map(({ column }) => column.databaseName);
  const parts = conflict.map((name) => (encrypted.includes(name) ? blindIndex(quoted(name)) : quoted(name)));
  return sql.replace(
    `ON CONFLICT ( ${conflict.map(quoted).join(', ')} )`,
    () => `ON CONFLICT ( ${parts.join(', ')} )`,
  );
}
