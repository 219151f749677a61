import { quote, usageError } from '../../base/errors.js';
import { checkOptionNames } from '../../base/option-checks.js';
import { type WantedIndex, hasIndex, missingUniqueIndex } from '../../columns/blind-indexes.js';
import { type TableName, postgres } from '../../columns/dialects.js';
import { unfitColumn } from '../../columns/refusals.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import type { ColumnLocation } from '../../columns/table.js';
import { isArguments } from './arguments.js';
import {
  type Client,
  type Operation,
  type Transaction,
  contextOf,
  delegateOf,
  extendedWith,
  keepingLookUpsInside,
  settingsOf,
  within,
} from './client.js';
import { Request, openRows } from './request.js';
import { type Model, attachColumns, fieldOf, identityOf, readModels, staleSchema } from './schema.js';

/** Options of `sealFields`. */
export interface SealFieldsOptions {
  /** The encrypted fields, by `Model.field`. Each is a `String` field. */
  fields: Readonly<Record<string, SealedColumn>>;
  /** The text of schema.prisma, or of all its files. The default is the text that the client was generated from. */
  schema?: string;
}

const RETURNING_ROWS =
  /^(?:find(?:Unique|First)(?:OrThrow)?|findMany|create|update|upsert|delete|\w+AndReturn)$/;
const RETURNING_NUMBERS = /^(?:count|aggregate|groupBy|(?:create|update|delete)Many)$/;
const UNIQUE_VIOLATION = 'P2002';
/** The member through which `columnsOf` reaches the models of an extended client. */
const TABLES = '$sealpackTables';

/**
 * An extension of Prisma Client that encrypts these fields, searches them by their blind indexes, and refuses the
 * queries that cannot work on them. Add it before your other extensions.
 *
 * @example new PrismaClient({ adapter }).$extends(sealFields({ fields: { 'User.email': emailColumn } }))
 */
export function sealFields(options: SealFieldsOptions): <PrismaClient>(client: PrismaClient) => PrismaClient {
  checkOptionNames(options, ['schema', 'fields'], 'sealFields');
  const { schema, fields } = options;
  if (schema !== undefined && typeof schema !== 'string')
    throw usageError('schema must be the text of schema.prisma, as a string.');
  if (!isArguments(fields) || Object.keys(fields).length === 0)
    throw usageError("fields must name the encrypted fields, as in { 'User.email': column }.");
  return (client) => extend(client as Client, options) as typeof client;
}

/** `base` has none of the application's hooks, so the adapter's own queries go to it. */
function extend(base: Client, { schema, fields }: SealFieldsOptions): Client {
  const { provider, dialect, schemaText, defaultSchema } = settingsOf(base);
  const models = readModels(schema ?? schemaText, provider);
  attachColumns(models, fields);
  for (const model of models.values()) checkAgainstClient(base, model);
  const tableOf = (model: Model): TableName => ({
    schema: model.schema ?? defaultSchema,
    table: model.table,
  });
  /** The models whose unique indexes have not been seen in the database yet. */
  const unchecked = new Set([...models.values()].filter((model) => uniqueIndexes(model, model).length > 0));
  const needsLookUps = unchecked.size > 0;

  async function checkIndexes(model: Model, transaction: Transaction | undefined): Promise<void> {
    const existing = await dialect.indexes(
      (sql, values) => within(transaction, base.$queryRawUnsafe(sql, ...values)),
      tableOf(model),
    );
    const missing = uniqueIndexes(model, tableOf(model)).find(
      (index) => !index.sealed.writesPlaintext && !hasIndex(existing ?? [], index),
    );
    if (missing) throw missingUniqueIndex(dialect, missing);
    unchecked.delete(model);
  }

  async function run(call: Operation): Promise<unknown> {
    const { model: name, operation, args, query } = call;
    const { transaction, relations } = contextOf(call);
    const model = models.get(name);
    if (!model) throw staleSchema(`model ${quote(name)}`);
    if (!RETURNING_ROWS.test(operation) && !RETURNING_NUMBERS.test(operation))
      throw usageError(
        `sealFields does not know the operation ${quote(operation)}, so it cannot encrypt it.`,
      );

    const send = async (): Promise<unknown> => {
      const request = new Request((owner, given) =>
        within(transaction, delegateOf(base, owner)!.findFirst(given)),
      );
      const sealed = await request.seal(model, operation, args);
      for (const written of request.writtenModels)
        if (unchecked.has(written)) await checkIndexes(written, transaction);
      return query(sealed);
    };
    const result = await send().catch((error) => {
      // Another client can create the row between an upsert's look-up and its write. A second look-up finds it.
      if (needsLookUps && operation === 'upsert' && !transaction && error?.code === UNIQUE_VIOLATION)
        return send();
      throw error;
    });
    const returned = relations.reduce((owner, relation) => fieldOf(owner, relation).target!, model);
    if (RETURNING_ROWS.test(operation)) await openRows(returned, result);
    return result;
  }

  return extendedWith(base, {
    name: 'sealpack',
    query: { $allModels: { $allOperations: run } },
    client: {
      [TABLES]: () => [...models.values()].map((model) => [model, tableOf(model)]),
      ...(needsLookUps && dialect === postgres && { $transaction: keepingLookUpsInside(base) }),
    },
  });
}

function checkAgainstClient(client: Client, model: Model): void {
  const generated = delegateOf(client, model)?.fields;
  if (!generated) throw staleSchema(`model ${quote(model.name)}`);
  const missing = Object.keys(generated).find((name) => !model.fields.has(name));
  if (missing !== undefined) throw staleSchema(quote(`${model.name}.${missing}`));
}

/** Equal values have different cells, so `@unique` holds only with a unique index on the blind index. */
function uniqueIndexes(model: Model, table: TableName): WantedIndex[] {
  return [...model.uniques.values()].flatMap(({ fields, isPartial }) => {
    const sealed = fields.map((name) => model.fields.get(name)?.sealed).find(Boolean);
    if (!sealed) return [];
    const parts = fields
      .map((name) => fieldOf(model, name))
      .map((field) => ({ column: field.column, isBlind: field.sealed !== undefined }));
    return [{ sealed, table, isUnique: true, parts, where: isPartial ? '<its condition>' : undefined }];
  });
}

/**
 * Lists the encrypted columns of a client that has `sealFields`, for sealpack.config, `migrate` and `keyUsage`.
 * Prisma does not share its connections, so `db` is a driver's own client for the same database.
 *
 * @example defineConfig({ columns: columnsOf(prisma, pool) })
 */
export function columnsOf(
  prisma: object,
  db: ColumnLocation['db'],
): (ColumnLocation & { sealed: SealedColumn })[] {
  const tables: [Model, TableName][] | undefined = Object(prisma)[TABLES]?.();
  if (!tables || !db)
    throw usageError(
      'columnsOf takes a client that has sealFields, and then a client of the driver, such as a pool.',
    );
  const all = tables.flatMap(([model, name]) =>
    [...model.fields.values()].flatMap(({ sealed, column }) =>
      sealed ? [{ model, name, sealed, column }] : [],
    ),
  );
  const stored = all.filter(({ model }) => !model.isView);
  for (const { sealed } of all) {
    if (!stored.some((other) => other.sealed.name === sealed.name))
      throw unfitColumn(sealed, 'must be counted in its table, and sealFields knows it only in a view.');
  }
  return stored.map(({ model, name: { schema, table }, sealed, column }) => {
    const primaryKey = identityOf(model)[1].map((field) => fieldOf(model, field).column);
    return { sealed, db, ...(schema !== undefined && { schema }), table, column, primaryKey };
  });
}
