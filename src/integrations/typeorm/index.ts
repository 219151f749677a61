import { usageError } from '../../base/errors.js';
import { checkOptionNames } from '../../base/option-checks.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { builderSealer, checkBuilder } from './builders.js';
import { Catalog, type SealEntitiesOptions } from './catalog.js';
import { ensureIndexes } from './indexes.js';
import { checkNoMarksInside } from './marks.js';
import type { ColumnMetadata, DataSource } from './shapes.js';

export type { EntityColumnOptions, SealEntitiesOptions } from './catalog.js';

/** A `DataSource` of TypeORM. */
export interface TypeormDataSource {
  readonly isInitialized: boolean;
  readonly entityMetadatas: readonly object[];
}

/** Registered, so that a second copy of this module replaces the catalog and does not seal twice. */
const CATALOG = Symbol.for('sealpack.typeorm.catalog');
const JSON_TYPES: unknown[] = ['json', 'jsonb', 'simple-json'];

type SealedSource = DataSource & { [CATALOG]?: Catalog };

/**
 * From now on, this data source encrypts each column that has `@encrypted`, and refuses the queries that cannot
 * work on one. Returns the columns by `table.column`, for `migrate` and `keyUsage`.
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
  if (source.driver.options.type !== 'postgres')
    throw usageError("sealEntities needs a DataSource of the type 'postgres'.");
  checkOptionNames(options, ['serializer', 'columns'], 'sealEntities');
  checkBuilder(source.createQueryBuilder());

  // Nothing waits until the hooks are in place, so a caller who forgets to await stores no plaintext.
  const catalog = new Catalog(source.entityMetadatas, options);
  catalog.adopt(source);
  if (!source[CATALOG]) install(source, () => source[CATALOG]!);
  source[CATALOG] = catalog;
  await ensureIndexes(source, catalog, { create: Boolean(source.options.synchronize) });
  return catalog.columns;
}

function install(source: DataSource, catalog: () => Catalog): void {
  const { driver, createQueryBuilder, buildMetadatas, synchronize } = source;
  const persistent = driver.preparePersistentValue.bind(driver);
  const hydrated = driver.prepareHydratedValue.bind(driver);
  const generatedMap = driver.createGeneratedMap.bind(driver);

  // The cell is made after TypeORM's conversions and the user's transformers, so their check for changes sees values.
  driver.preparePersistentValue = (value, column) => {
    const sealed = catalog().of(column);
    if (!sealed && JSON_TYPES.includes(column.type) && !column.transformer) checkNoMarksInside(value, column);
    const stored = persistent(value, column);
    return sealed && stored !== undefined ? sealed.sealSync(stored) : stored;
  };
  driver.prepareHydratedValue = (stored, column) => {
    const sealed = stored === undefined ? undefined : catalog().of(column);
    return hydrated(sealed ? sealed.openSync(stored as string | null) : stored, column);
  };
  // What RETURNING gives is merged into the entity.
  driver.createGeneratedMap = (entity, row, ...rest) => {
    const opened = row && { ...row };
    for (const { column } of catalog().entriesOf(entity)) {
      const { databaseName: name } = column;
      if (opened && name in opened) opened[name] = driver.prepareHydratedValue(opened[name], column);
    }
    return generatedMap(entity, opened, ...rest);
  };

  // A value in a condition has been through the transformers already.
  const storedForm = (value: unknown, column: ColumnMetadata): unknown =>
    persistent(value, Object.create(column, { transformer: { value: undefined } }));
  const sealBuilder = builderSealer({ catalog, storedForm });
  source.createQueryBuilder = (...parameters) => sealBuilder(createQueryBuilder.apply(source, parameters));

  source.buildMetadatas = async () => {
    await buildMetadatas.call(source);
    catalog().adopt(source);
  };
  source.synchronize = async (dropFirst) => {
    await synchronize.call(source, dropFirst);
    await ensureIndexes(source, catalog(), { create: true });
  };
}
