// From a URL to the backend of a store that exists.
import type { Command } from 'commander';
import { SealpackError, storageError, usageError } from '../base/errors.js';
import { hasTable } from '../store/backends/postgres.js';
import { DEFAULT_TABLE } from '../store/backends/sql.js';
import { type Backend, postgresBackend, redisBackend, sqliteBackend } from '../store/index.js';
import { type Database, openDatabase, urlFrom } from './database-url.js';
import { closeRedis, openRedis } from './redis-url.js';

export interface StoreOptions {
  table?: string;
  keyPrefix?: string;
}

export const URL_HELP = 'sqlite:FILE, redis://HOST or postgres://HOST/DB (default: SEALPACK_STORE_URL)';

export function addStoreOptions(command: Command): Command {
  return command.option('--table <name>', `the SQL table (default: ${DEFAULT_TABLE})`);
}

function failedToOpen(cause: unknown): never {
  throw storageError('Opening the store', cause);
}

async function sqlStore({ kind, db }: Database, table = DEFAULT_TABLE): Promise<Backend> {
  const exists =
    kind === 'sqlite'
      ? db.prepare('SELECT 1 FROM sqlite_master WHERE name = ?').all(table).length > 0
      : await hasTable(db, table);
  // A backend would make the table, and its "no key in use" is an answer that an operator acts on.
  if (!exists) throw new SealpackError('ERR_STORAGE', 'There is no such table. Check the URL and --table.');
  return kind === 'sqlite' ? sqliteBackend(db, { table }) : postgresBackend(db, { table });
}

export async function withStore<T>(
  argument: string | undefined,
  options: StoreOptions,
  use: (backend: Backend) => Promise<T>,
): Promise<T> {
  const url = urlFrom(argument);
  if (/^rediss?:\/\//.test(url)) {
    const client = await openRedis(url).catch(failedToOpen);
    try {
      return await use(redisBackend(client));
    } finally {
      await closeRedis(client);
    }
  }
  const database = openDatabase(url);
  if (!database)
    throw usageError(
      'Give a URL that starts with sqlite:, redis:// or postgres://, or set SEALPACK_STORE_URL.',
    );
  try {
    return await use(await sqlStore(database, options.table).catch(failedToOpen));
  } finally {
    await database.close();
  }
}
