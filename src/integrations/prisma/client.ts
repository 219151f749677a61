// Everything that the adapter uses of Prisma Client. Its private members are read here and nowhere else.
import { quote, usageError } from '../../base/errors.js';
import { type Dialect, mysql, postgres, sqlite } from '../../columns/dialects.js';
import type { Arguments } from './arguments.js';
import type { Model } from './schema.js';

export interface Transaction {
  /** `itx` is an interactive transaction. */
  kind: 'itx' | 'batch';
}

/** A query that has not started. */
export interface Query<Result = unknown> extends Promise<Result> {
  /** Private: starts it in a transaction. */
  requestTransaction(transaction: Transaction): Promise<Result>;
  /** Private: only a model's own methods set it. */
  spec?: object;
}

interface Delegate {
  fields: Record<string, unknown>;
  findFirst(given: Arguments): Query<Arguments | null>;
}

export type Client = Record<string, Delegate | undefined> & {
  $queryRawUnsafe(sql: string, ...values: string[]): Query<Arguments[]>;
  $extends(this: Client, extension: object): Client;
  $transaction(this: Client, work: unknown, options?: unknown): Promise<unknown>;
  _activeProvider: string;
  _engineConfig: { inlineSchema: string; adapter?: { options?: { schema?: string; database?: string } } };
  _createPrismaPromise<Result>(start: (transaction: Transaction) => Promise<Result>): Query<Result>;
};

/** What a query hook is called with. */
export interface Operation {
  model: string;
  operation: string;
  args: Arguments;
  query(given: Arguments): Promise<unknown>;
  __internalParams?: { dataPath?: string[]; transaction?: Transaction };
}

/* oxlint-disable no-underscore-dangle */

const PRIVATE_MEMBERS: Record<string, (client: Client) => boolean> = {
  _activeProvider: (client) => typeof client._activeProvider === 'string',
  '_engineConfig.inlineSchema': (client) => typeof client._engineConfig?.inlineSchema === 'string',
  _createPrismaPromise: (client) => typeof client._createPrismaPromise === 'function',
  requestTransaction: (client) => typeof client.$queryRawUnsafe?.('').requestTransaction === 'function',
};

const DIALECTS: Record<string, Dialect | undefined> = { postgresql: postgres, sqlite, mysql };

function unknownVersion(member: string): Error {
  return usageError(`sealFields works with Prisma Client 7, and this client lacks its ${member}.`);
}

export interface Settings {
  provider: string;
  dialect: Dialect;
  /** The text that the client was generated from. */
  schemaText: string;
  /** Where the tables of models without `@@schema` are, if that is not the connection's default. */
  defaultSchema: string | undefined;
}

/** Checks the client's private members, and reads its settings from them. */
export function settingsOf(client: Client): Settings {
  for (const [member, isThere] of Object.entries(PRIVATE_MEMBERS))
    if (!isThere(Object(client))) throw unknownVersion(member);
  const provider = client._activeProvider;
  const dialect = DIALECTS[provider];
  if (!dialect)
    throw usageError(`sealFields needs the provider postgresql, sqlite or mysql, not ${quote(provider)}.`);
  const { inlineSchema, adapter } = client._engineConfig;
  // With a driver adapter, Prisma names the schema in each query and ignores PostgreSQL's search path.
  const defaultSchema =
    adapter && dialect === postgres ? (adapter.options?.schema ?? 'public') : adapter?.options?.database;
  return { provider, dialect, schemaText: inlineSchema, defaultSchema };
}

/** The operation's transaction, and the relations that the fluent API follows, as in `findUnique(...).author()`. */
export function contextOf({ __internalParams: given }: Operation): {
  transaction: Transaction | undefined;
  relations: string[];
} {
  if (!Array.isArray(given?.dataPath) || !('transaction' in given)) throw unknownVersion('__internalParams');
  return { transaction: given.transaction, relations: given.dataPath.filter((_, index) => index % 2 === 1) };
}

/** Starts a query of the adapter's own. A batch is sent whole, so nothing can be added to it. */
export function within<Result>(transaction: Transaction | undefined, query: Query<Result>): Promise<Result> {
  return transaction?.kind === 'itx' ? query.requestTransaction(transaction) : query;
}

/**
 * `$transaction`, for PostgreSQL's row-level security: a hook sends each query in a batch, after the raw statement that
 * names the user. A look-up outside that batch would see no row, so such a batch runs as an interactive transaction.
 */
export function keepingLookUpsInside(base: Client): Client['$transaction'] {
  return function $transaction(work, options) {
    const isOfHook = Array.isArray(work) && work.every((query) => query?.requestTransaction && !query.spec);
    if (!isOfHook) return base.$transaction.call(this, work, options);
    return base.$transaction(async (inner: Client) => {
      const transaction = await inner._createPrismaPromise(async (current) => current);
      const results: unknown[] = [];
      for (const query of work as Query[]) results.push(await query.requestTransaction(transaction));
      return results;
    }, options);
  };
}

export function delegateOf(client: Client, { name }: Model): Delegate | undefined {
  return client[name[0]!.toLowerCase() + name.slice(1)];
}

interface Extension {
  name?: string;
  query?: object;
  client?: object;
}

/**
 * Prisma runs query hooks in the order of their extensions, and gives an extension the client that it extends. So no
 * one place is safe for the encryption: a later hook could add plaintext, and an earlier extension holds a client that
 * does not encrypt. Each later extension is therefore split. Its hooks go before `sealing`, and the rest of it after.
 */
export function extendedWith(base: Client, sealing: Extension): Client {
  function add(client: Client, extension: Extension, later: readonly Extension[]): Client {
    function $extends(this: Client, next: Extension | ((client: Client) => Client)): Client {
      return typeof next === 'function' ? next(this) : build([...later, next]);
    }
    return base.$extends.call(client, { ...extension, client: { ...extension.client, $extends } });
  }

  function build(later: readonly Extension[]): Client {
    let client = base;
    for (const { name, query } of later) if (query) client = base.$extends.call(client, { name, query });
    client = add(client, sealing, []);
    for (const [index, { query: _hooks, ...rest }] of later.entries())
      client = add(client, rest, later.slice(0, index + 1));
    return client;
  }

  // An extended client has no $on.
  if (typeof base.$on !== 'function') {
    throw usageError(
      'Add sealFields once, and before your other extensions. One that comes earlier holds a client that stores plaintext.',
    );
  }
  return build([]);
}
