import { quote, usageError } from '../../base/errors.js';
import { checkOptionNames } from '../../base/option-checks.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import type { ColumnLocation } from '../../columns/table.js';
import { checkFitsMysql } from '../orm-checks.js';
import { builderSealer } from './builders.js';
import { Catalog, JSON_TYPES, type SealEntitiesOptions, dialectOf, tableAt } from './catalog.js';
import { ensureIndexes } from './indexes.js';
import {
  type ColumnMetadata,
  type DataSource,
  type RawRow,
  checkMembers,
  checkWritesUseDriver,
} from './internals.js';
import { checkNoMarksInside } from './marks.js';

export type { EntityColumnOptions, SealEntitiesOptions } from './catalog.js';

/** A `DataSource` of TypeORM. */
export interface TypeormDataSource {
  readonly isInitialized: boolean;
  readonly entityMetadatas: readonly object[];
}

/** An encrypted column and its location, as sealpack.config, `migrate` and `keyUsage` take them. */
export interface EntityColumn extends ColumnLocation {
  sealed: SealedColumn;
}

/** Registered, so that a second copy of this module extends the catalog and does not encrypt twice. */
const CATALOG = Symbol.for('sealpack.typeorm.catalog');

type SealedSource = DataSource & { [CATALOG]?: Catalog };

/**
 * From now on, this data source encrypts each column that has `@encrypted` or is listed in `columns`, and refuses the
 * queries that cannot work on one. A later call adds to an earlier one. Returns the columns by `table.column`.
 *
 * @example await sealEntities(dataSource, { serializer, columns: { 'users.email': { search: { keys } } } });
 */
export async function sealEntities(
  dataSource: TypeormDataSource,
  options: SealEntitiesOptions,
): Promise<Record<string, SealedColumn>> {
  const source = dataSource as unknown as SealedSource;
  if (!source?.isInitialized)
    throw usageError('sealEntities takes a DataSource, after await dataSource.initialize().');
  dialectOf(source);
  checkOptionNames(options, ['serializer', 'columns'], 'sealEntities');
  checkMembers(source);

  // Nothing waits until the hooks are in place, so a caller who forgets to await stores no plaintext.
  const catalog = new Catalog(source, options, source[CATALOG]);
  if (Object.keys(catalog.columns).length === 0)
    throw usageError('No column of these entities is marked as encrypted, or listed in columns.');
  if (!source[CATALOG]) {
    const written = source.entityMetadatas
      .flatMap(({ tableType, columns }) => (tableType === 'view' ? [] : columns))
      .find((column) => catalog.of(column) && column.isInsert && column.isUpdate);
    if (written) checkWritesUseDriver(source, written);
    install(source);
  }
  source[CATALOG] = catalog;
  await ensureIndexes(source, catalog, { create: Boolean(source.options.synchronize) });
  return catalog.columns;
}

/**
 * Every encrypted column of a data source, for `columns` in sealpack.config. Call it after `sealEntities`.
 *
 * @example export default defineConfig({ columns: () => columnsOf(dataSource) });
 */
export function columnsOf(dataSource: TypeormDataSource): EntityColumn[] {
  const source = dataSource as unknown as SealedSource;
  const catalog = source?.[CATALOG];
  if (!catalog || !source.isInitialized)
    throw usageError(
      'columnsOf takes a DataSource that is connected, after await sealEntities(dataSource, ...).',
    );
  const { master, pool, poolCluster, databaseConnection } = source.driver;
  const db = (master ?? pool ?? poolCluster?.of('MASTER') ?? databaseConnection) as ColumnLocation['db'];
  const byPlace = new Map<string, EntityColumn>();
  const inViews: SealedColumn[] = [];
  for (const entity of source.entityMetadatas) {
    const primaryKey = entity.primaryColumns.map(({ databaseName }) => databaseName);
    for (const { column, sealed } of catalog.entriesOf(entity)) {
      const location = { db, ...tableAt(entity.tablePath), column: column.databaseName, primaryKey };
      if (entity.tableType === 'view') inViews.push(sealed);
      else byPlace.set(catalog.placeOf(column), { sealed, ...location });
    }
  }
  const columns = [...byPlace.values()];
  const unlocated = inViews.find(({ name }) => !columns.some(({ sealed }) => sealed.name === name));
  if (unlocated) {
    throw usageError(
      `columnsOf cannot tell which table holds ${quote(unlocated.name)}, since only a view has it. Add an entity for that table.`,
    );
  }
  return columns;
}

function install(source: SealedSource): void {
  const catalog = (): Catalog => source[CATALOG]!;
  const { driver, createQueryBuilder, buildMetadatas, synchronize } = source;
  const persistent = driver.preparePersistentValue.bind(driver);
  const hydrated = driver.prepareHydratedValue.bind(driver);
  const generatedMap = driver.createGeneratedMap.bind(driver);

  // The cell is made after TypeORM's conversions and the user's transformers, so their check for changes sees values.
  driver.preparePersistentValue = (value, column) => {
    const sealed = catalog().of(column);
    if (!sealed && JSON_TYPES.includes(column.type) && !column.transformer)
      checkNoMarksInside(value, column, () => catalog().retypingOf(column));
    const stored = persistent(value, column);
    if (!sealed || stored === undefined) return stored;
    const cell = sealed.sealSync(stored);
    if (catalog().dialect.name === 'mysql') checkFitsMysql(sealed, cell, driver.normalizeType(column));
    return cell;
  };
  driver.prepareHydratedValue = (stored, column) => {
    const sealed = stored === undefined ? undefined : catalog().of(column);
    return hydrated(sealed ? sealed.openSync(stored as string | null) : stored, column);
  };
  // What RETURNING returns is merged into the entity. Without RETURNING, the result may be a row id.
  driver.createGeneratedMap = (entity, result, ...rest) => {
    if (typeof result !== 'object' || result === null) return generatedMap(entity, result, ...rest);
    const row: RawRow = { ...result };
    for (const { column } of catalog().entriesOf(entity)) {
      const { databaseName: name } = column;
      if (name in row) row[name] = driver.prepareHydratedValue(row[name], column);
    }
    return generatedMap(entity, row, ...rest);
  };

  // A value in a condition has been through the transformers already.
  const storedForm = (value: unknown, column: ColumnMetadata): unknown =>
    persistent(value, Object.create(column, { transformer: { value: undefined } }));
  const sealBuilder = builderSealer({ catalog, storedForm });
  source.createQueryBuilder = (...parameters) => sealBuilder(createQueryBuilder.apply(source, parameters));

  // TypeORM builds its entities anew on each initialize.
  source.buildMetadatas = async () => {
    await buildMetadatas.call(source);
    source[CATALOG] = new Catalog(source, { serializer: catalog().serializer }, catalog());
  };
  source.synchronize = async (dropFirst) => {
    await synchronize.call(source, dropFirst);
    await ensureIndexes(source, catalog(), { create: true });
  };
}
