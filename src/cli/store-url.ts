// From a URL to the backend of a store that exists.
import type { Command } from 'commander';
import { storageError, usageError } from '../base/errors.js';
import { DEFAULT_TABLE } from '../store/backends/sql.js';
import { type Backend, postgresBackend, redisBackend, sqliteBackend } from '../store/index.js';
import { type Database, isMysqlUrl, openDatabase, urlFrom } from './database-url.js';
import { closeRedis, isRedisUrl, openRedis } from './redis-url.js';

export interface StoreOptions {
  table?: string;
  keyPrefix?: string;
}

/** Gives a backend for each other key prefix that has records in this Redis, or in `namespace`. SQL has none. */
export type OtherPrefixes = (namespace?: string) => Promise<Map<string, Backend>>;

export const URL_HELP = 'sqlite:FILE, redis://HOST or postgres://HOST/DB (default: SEALPACK_STORE_URL)';

export function addStoreOptions(command: Command): Command {
  return command
    .option('--table <name>', `the SQL table (default: ${DEFAULT_TABLE})`)
    .option('--key-prefix <text>', "the keyPrefix of your application's Redis client");
}

type Use<T> = (backend: Backend, otherPrefixes: OtherPrefixes) => Promise<T>;

async function withRedis<T>(url: string, { keyPrefix = '' }: StoreOptions, use: Use<T>): Promise<T> {
  const client = await openRedis(url).catch((cause: unknown) => {
    throw storageError('Opening the store', cause);
  });
  async function otherPrefixes(namespace?: string): ReturnType<OtherPrefixes> {
    const prefixes = await redisBackend(client).keyPrefixes(namespace);
    const others = prefixes.filter((prefix) => prefix !== keyPrefix).toSorted();
    return new Map(others.map((prefix) => [prefix, redisBackend(client, { keyPrefix: prefix })]));
  }
  try {
    return await use(redisBackend(client, { keyPrefix }), otherPrefixes);
  } finally {
    await closeRedis(client);
  }
}

function sqlStore({ kind, db }: Database, { table }: StoreOptions): Backend {
  // A new table's "no key in use" is an answer that an operator would act on.
  const options = { table, create: false };
  return kind === 'sqlite' ? sqliteBackend(db, options) : postgresBackend(db, options);
}

export async function withStore<T>(
  argument: string | undefined,
  options: StoreOptions,
  use: Use<T>,
): Promise<T> {
  const url = urlFrom(argument);
  if (isRedisUrl(url)) return withRedis(url, options, use);
  if (isMysqlUrl(url)) {
    throw usageError(
      'A store cannot be kept in MySQL or MariaDB. Only the column commands take this URL. Give one that starts with sqlite:, redis:// or postgres://.',
    );
  }
  const database = openDatabase(url);
  if (!database)
    throw usageError(
      'Give a URL that starts with sqlite:, redis:// or postgres://, or set SEALPACK_STORE_URL.',
    );
  try {
    return await use(sqlStore(database, options), async () => new Map());
  } finally {
    await database.close();
  }
}
