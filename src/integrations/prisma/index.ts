import { quote, usageError } from '../../base/errors.js';
import { checkOptionNames } from '../../base/option-checks.js';
import type { SealedColumn } from '../../columns/sealed-column.js';
import { type Arguments, isArguments } from './arguments.js';
import type { LookUp } from './filters.js';
import { Request } from './request.js';
import { modelOfResult, openRows } from './results.js';
import { type Model, attachColumns, isSealed, parseSchema, staleSchema } from './schema.js';

/** Options of `sealFields`. */
export interface SealFieldsOptions {
  /** The text of schema.prisma, or of all its files. It tells where the relations lead. */
  schema: string;
  /** By `Model.field`. Each is a `String` field. */
  fields: Readonly<Record<string, SealedColumn>>;
}

interface Delegate {
  fields: Record<string, unknown>;
  findFirst(given: Arguments): Promise<Arguments | null>;
}

type Client = Record<string, Delegate | undefined> & {
  $extends(extension: object): Client;
  $transaction(this: Client, work: unknown, options?: unknown): Promise<unknown>;
};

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

function delegateName({ name }: Model): string {
  return name[0]!.toLowerCase() + name.slice(1);
}

/**
 * An extension of Prisma Client that encrypts these fields, searches them by their terms, and refuses the queries
 * that cannot work on them. Add it after your other extensions.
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
  /** Set while `$transaction([...])` starts its operations. */
  let isStartingBatch = false;

  function lookUpIn(source: Client): LookUp {
    return (model, where, fields) =>
      source[delegateName(model)]!.findFirst({
        where,
        select: Object.fromEntries(fields.map((name) => [name, true])),
      });
  }

  async function $allOperations({ model: name, operation, args, query }: Operation): Promise<unknown> {
    const model = models.get(name);
    if (!model) throw staleSchema(`model ${quote(name)}`);
    const returnsRows = RETURNING_ROWS.test(operation);
    if (!returnsRows && !RETURNING_NUMBERS.test(operation)) {
      throw usageError(
        `sealFields does not know the operation ${quote(operation)}, so it cannot encrypt it.`,
      );
    }
    const { [TRANSACTION]: transaction, ...given } = args;
    const source = typeof transaction === 'function' ? transaction() : extended;
    const request = new Request(isStartingBatch ? refuseLookUp : lookUpIn(source));
    const result = await query(await request.seal(model, operation, given));
    if (returnsRows) await openRows(modelOfResult(model, given, result), result);
    return result;
  }

  function $transaction(this: Client, work: unknown, options?: unknown): Promise<unknown> {
    if (typeof work === 'function') {
      return client.$transaction.call(
        this,
        (transaction: Client) => work(announcing(transaction, models)),
        options,
      );
    }
    isStartingBatch = true;
    try {
      return client.$transaction.call(this, work, options);
    } finally {
      isStartingBatch = false;
    }
  }

  const needsLookUps = [...models.values()].some((model) =>
    [...model.uniques.values()].flat().some((field) => isSealed(model, field)),
  );
  const extended = client.$extends({
    name: 'sealpack',
    query: { $allModels: { $allOperations } },
    client: needsLookUps ? { $transaction } : {},
  });
  return extended;
}

const refuseLookUp: LookUp = () => {
  throw usageError(
    'A unique where on an encrypted field looks its row up first, which $transaction([...]) has no place for. ' +
      'Use $transaction(async (tx) => ...).',
  );
};

/** The same transaction, whose operations name it in their arguments. A look-up outside it would miss its rows. */
function announcing(transaction: Client, models: Map<string, Model>): Client {
  const delegates = new Set([...models.values()].flatMap((model) => [model.name, delegateName(model)]));
  const operations: ProxyHandler<Delegate> = {
    get(delegate, name) {
      const member = Reflect.get(delegate, name);
      if (typeof name !== 'string' || !RETURNING_ROWS.test(name)) return member;
      return (given: Arguments) => member.call(delegate, { ...given, [TRANSACTION]: () => transaction });
    },
  };
  return new Proxy(transaction, {
    get(target, name) {
      const member = Reflect.get(target, name);
      return delegates.has(name as string) ? new Proxy(member, operations) : member;
    },
  });
}
