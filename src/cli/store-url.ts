import { existsSync } from 'node:fs';
import { SealpackError, storageError, usageError } from '../base/errors.js';
import { hasTable } from '../store/backends/postgres.js';
import { DEFAULT_TABLE } from '../store/backends/sql.js';
import { type Backend, postgresBackend, redisBackend, sqliteBackend } from '../store/index.js';
import { type Peer, loadPeer } from './peers.js';

export interface OpenStore {
  backend: Backend;
  close(): unknown;
}

const CONNECT_TIMEOUT_MS = 10_000;
const ignore = (): void => {};

export async function openStore(argument: string | undefined, table = DEFAULT_TABLE): Promise<OpenStore> {
  if (argument !== undefined && /:\/\/[^/]*:[^/]*@|[?&]\w*password=/i.test(argument)) {
    throw usageError(
      'Other users can see arguments. Put a URL with a password in the variable SEALPACK_STORE_URL.',
    );
  }
  const url = argument ?? process.env.SEALPACK_STORE_URL ?? '';
  try {
    if (url.startsWith('sqlite:')) return openSqlite(url.replace(/^sqlite:(?:\/\/)?/, ''), table);
    if (/^rediss?:\/\//.test(url)) return await openRedis(url);
    if (/^postgres(?:ql)?:\/\//.test(url)) return await openPostgres(url, table);
  } catch (cause) {
    throw storageError('Opening the store', cause);
  }
  throw usageError(
    'Give a URL that starts with sqlite:, redis:// or postgres://, or set SEALPACK_STORE_URL.',
  );
}

// Opening would make an empty store, and its "no key in use" is an answer that an operator acts on.
function notThere(what: string): SealpackError {
  return new SealpackError('ERR_STORAGE', `There is no such ${what}. Check the URL and --table.`);
}

function openSqlite(path: string, table: string): OpenStore {
  if (!existsSync(path)) throw notThere('database file');
  const { exports } = loadPeer('better-sqlite3', 'libsql', 'node:sqlite');
  const db = new (exports.DatabaseSync ?? exports)(path);
  db.exec('PRAGMA busy_timeout = 5000');
  if (db.prepare('SELECT 1 FROM sqlite_master WHERE name = ?').all(table).length === 0)
    throw notThere('table');
  return { backend: sqliteBackend(db, { table }), close: () => db.close() };
}

async function openPostgres(connectionString: string, table: string): Promise<OpenStore> {
  const pool = new (loadPeer('pg').exports.Pool)({
    connectionString,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    allowExitOnIdle: true,
  });
  pool.on('error', ignore);
  const backend = postgresBackend(pool, { table });
  if (!(await hasTable(pool, table))) throw notThere('table');
  return { backend, close: () => pool.end() };
}

/** One node of a cluster has only part of the keys, so the server is asked which kind it is. */
async function openRedis(url: string): Promise<OpenStore> {
  const { name, exports } = loadPeer('redis', 'ioredis');
  const { hostname, port, protocol, username, password } = new URL(url);
  const tls = protocol === 'rediss:';
  const login = {
    username: decodeURIComponent(username) || undefined,
    password: decodeURIComponent(password) || undefined,
  };
  const socket = { reconnectStrategy: false, connectTimeout: CONNECT_TIMEOUT_MS };
  const connect = async (client: Peer): Promise<Peer> => (await client.on('error', ignore).connect(), client);
  const close = (client: Peer): unknown => (client.destroy ?? client.disconnect).call(client);

  let client = await connect(
    name === 'redis'
      ? exports.createClient({ url, socket })
      : new exports.Redis(url, { lazyConnect: true, retryStrategy: () => null }),
  );
  const about = await client
    .info('cluster')
    .catch((error: unknown) => (close(client), Promise.reject(error)));
  if (String(about).includes('cluster_enabled:1')) {
    close(client);
    client = await connect(
      name === 'redis'
        ? exports.createCluster({ rootNodes: [{ url }], defaults: { ...login, socket: { ...socket, tls } } })
        : new exports.Cluster([{ host: hostname, port: Number(port || 6379) }], {
            lazyConnect: true,
            redisOptions: { ...login, tls: tls ? {} : undefined },
          }),
    );
  }
  return { backend: redisBackend(client), close: () => close(client) };
}
