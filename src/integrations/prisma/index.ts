import { quote, usageError } from '../../base/errors.js';
import { checkOptionNames } from '../../base/option-checks.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { type Arguments, isArguments } from './arguments.js';
import { type Client, delegateName, withOperations } from './client.js';
import type { LookUp } from './filters.js';
import { layered } from './layers.js';
import { Request } from './request.js';
import { modelOfResult, openRows } from './results.js';
import { type Model, attachColumns, parseSchema, staleSchema } from './schema.js';
import { checkUniqueness, uniqueTermIndexes } from './uniqueness.js';
import { retryingUpserts } from './upserts.js';

/** Options of `sealFields`. */
export interface SealFieldsOptions {
  /** The text of schema.prisma, or of all its files. It tells where the relations lead. */
  schema: string;
  /** By `Model.field`. Each is a `String` field. */
  fields: Readonly<Record<string, SealedColumn>>;
}

interface Operation {
  model: string;
  operation: string;
  args: Arguments;
  query(given: Arguments): Promise<unknown>;
}

const RETURNING_ROWS =
  /^(?:find(?:Unique|First)(?:OrThrow)?|findMany|create|update|upsert|delete|\w+AndReturn)$/;
const RETURNING_NUMBERS = /^(?:count|aggregate|groupBy|(?:create|update|delete)Many)$/;
/** Carries an interactive transaction to the query hook, which Prisma does not tell of it. */
const TRANSACTION = 'sealpackTransaction';

function isKnownOperation(name: string): boolean {
  return RETURNING_ROWS.test(name) || RETURNING_NUMBERS.test(name);
}

/**
 * An extension of Prisma Client that encrypts these fields, searches them by their terms, and refuses the queries
 * that cannot work on them. Add it before your other extensions.
 *
 * @example new PrismaClient({ adapter }).$extends(sealFields({ schema, fields: { 'User.email': emailColumn } }))
 */
export function sealFields(options: SealFieldsOptions): <PrismaClient>(client: PrismaClient) => PrismaClient {
  checkOptionNames(options, ['schema', 'fields'], 'sealFields');
  const { schema, fields } = options;
  const models = typeof schema === 'string' ? parseSchema(schema) : new Map<string, Model>();
  if (models.size === 0) throw usageError('schema must be the text of schema.prisma, not its path.');
  if (!isArguments(fields) || Object.keys(fields).length === 0) {
    throw usageError("fields must name the encrypted fields, as in { 'User.email': column }.");
  }
  attachColumns(models, fields);
  return (client) => extend(client as Client, models) as typeof client;
}

function checkAgainstClient(client: Client, model: Model): void {
  const generated = client[delegateName(model)]?.fields;
  if (!generated) throw staleSchema(`model ${quote(model.name)}`);
  const missing = Object.keys(generated).find((name) => !model.fields.has(name));
  if (missing !== undefined) throw staleSchema(quote(`${model.name}.${missing}`));
}

function extend(client: Client, models: Map<string, Model>): Client {
  for (const model of models.values()) checkAgainstClient(client, model);
  const withUniques = [...models.values()].filter((model) => uniqueTermIndexes(model).length > 0);
  const needsLookUps = withUniques.length > 0;
  /** Those whose indexes have not been seen yet. */
  const unchecked = new Set(withUniques);

  function lookUpIn(source: Client): LookUp {
    return (model, where, fields) =>
      source[delegateName(model)]!.findFirst({
        where,
        select: Object.fromEntries(fields.map((name) => [name, true])),
      });
  }

  async function run({ model: name, operation, args, query }: Operation, extended: Client): Promise<unknown> {
    const model = models.get(name);
    if (!model) throw staleSchema(`model ${quote(name)}`);
    if (!isKnownOperation(operation)) {
      throw usageError(
        `sealFields does not know the operation ${quote(operation)}, so it cannot encrypt it.`,
      );
    }
    const { [TRANSACTION]: transaction, ...given } = args;
    const source = typeof transaction === 'function' ? transaction() : extended;
    const request = new Request(lookUpIn(source));
    const sealed = await request.seal(model, operation, given);
    for (const written of request.writtenModels) {
      if (!unchecked.has(written)) continue;
      await checkUniqueness(written, (...parts) => source.$queryRawUnsafe(...parts));
      unchecked.delete(written);
    }
    const result = await query(sealed);
    if (RETURNING_ROWS.test(operation)) await openRows(modelOfResult(model, given, result), result);
    return result;
  }

  function $transaction(this: Client, work: unknown, options?: unknown): Promise<unknown> {
    if (typeof work !== 'function') return client.$transaction.call(this, work, options);
    const announced = (transaction: Client): unknown => work(announcing(transaction, models));
    return client.$transaction.call(this, announced, options);
  }

  return layered(client, {
    seal(beneath, members) {
      const extended: Client = beneath.$extends({
        name: 'sealpack',
        query: { $allModels: { $allOperations: (operation: Operation) => run(operation, extended) } },
        client: needsLookUps ? { ...members, $transaction } : members,
      });
      return extended;
    },
    finish: (extended) => (needsLookUps ? retryingUpserts(extended, withUniques) : extended),
  });
}

/** The same transaction, whose operations name it in their arguments. A look-up outside it would miss its rows. */
function announcing(transaction: Client, models: Map<string, Model>): Client {
  return withOperations(transaction, models.values(), (name, call) =>
    isKnownOperation(name) ? (given) => call({ ...given, [TRANSACTION]: () => transaction }) : undefined,
  );
}
