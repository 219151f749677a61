// From a URL to a client of node-redis or ioredis, for one server or a cluster.
import { within } from '../base/timers.js';
import { CONNECT_TIMEOUT_MS } from './database-url.js';
import { type Peer, loadPeer } from './peers.js';

interface Driver {
  single(): Peer;
  cluster(): Peer;
}

function loginOf(url: string): { username?: string; password?: string } {
  const { username, password } = new URL(url);
  return {
    username: decodeURIComponent(username) || undefined,
    password: decodeURIComponent(password) || undefined,
  };
}

function nodeRedis({ createClient, createCluster }: Peer, url: string): Driver {
  const socket = { reconnectStrategy: false, connectTimeout: CONNECT_TIMEOUT_MS };
  const defaults = { ...loginOf(url), socket: { ...socket, tls: url.startsWith('rediss:') } };
  return {
    single: () => createClient({ url, socket }),
    cluster: () => createCluster({ rootNodes: [{ url }], defaults }),
  };
}

/** Early versions have no export named Redis. */
function ioredis({ default: Redis, Cluster }: Peer, url: string): Driver {
  const { hostname, port, protocol } = new URL(url);
  const redisOptions = { ...loginOf(url), tls: protocol === 'rediss:' ? {} : undefined };
  return {
    single: () => new Redis(url, { lazyConnect: true, retryStrategy: () => null }),
    cluster: () =>
      new Cluster([{ host: hostname, port: Number(port || 6379) }], { lazyConnect: true, redisOptions }),
  };
}

export function isRedisUrl(url: string): boolean {
  return /^rediss?:\/\//.test(url);
}

/** A client's own timeout covers the socket only, and a server may take that and then say nothing. */
function inTime<T>(answer: Promise<T>): Promise<T> {
  return within(CONNECT_TIMEOUT_MS, answer, () => {
    throw new Error(`Redis gave no answer in ${CONNECT_TIMEOUT_MS} ms.`);
  });
}

async function connect(client: Peer): Promise<Peer> {
  // ioredis gives the reason for a failed connect only as an event. Later, each command reports its own error.
  let reason: unknown;
  client.on('error', (error: unknown) => (reason ??= error));
  await inTime(client.connect()).catch((error: unknown) => {
    throw reason ?? error;
  });
  // ioredis stays in database 0 if the URL's is refused, and a count would be of the wrong one.
  if (reason && !client.isCluster) {
    closeRedis(client);
    throw reason;
  }
  return client;
}

export function closeRedis(client: Peer): unknown {
  return (client.destroy ?? client.disconnect).call(client);
}

/** One node of a cluster has only part of the keys, so the server is asked which kind it is. */
export async function openRedis(url: string): Promise<Peer> {
  const { name, exports } = loadPeer('redis', 'ioredis');
  const driver = name === 'redis' ? nodeRedis(exports, url) : ioredis(exports, url);
  const client = await connect(driver.single());
  try {
    if (!String(await inTime(client.info('cluster'))).includes('cluster_enabled:1')) return client;
  } catch (error) {
    closeRedis(client);
    throw error;
  }
  closeRedis(client);
  return connect(driver.cluster());
}
