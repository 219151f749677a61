// From a URL to a client of node-redis or ioredis, for one server or a cluster.
import { within } from '../base/timers.js';
import { isClusterNode } from '../store/backends/redis/scan.js';
import { CONNECT_TIMEOUT_MS } from './database-url.js';
import { type Peer, loadPeer } from './peers.js';

interface Driver {
  single(): Peer;
  cluster(): Peer;
  send(client: Peer, command: string[]): Promise<unknown>;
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
    send: (client, command) => client.sendCommand(command),
  };
}

function ioredis(Redis: Peer, url: string): Driver {
  const { hostname, port, protocol } = new URL(url);
  // The ready check runs INFO, which the user may not be allowed. Version 4 does not take the user from the URL.
  const redisOptions = {
    ...loginOf(url),
    enableReadyCheck: false,
    tls: protocol === 'rediss:' ? {} : undefined,
  };
  return {
    single: () => new Redis(url, { ...redisOptions, lazyConnect: true, retryStrategy: () => null }),
    cluster: () =>
      new Redis.Cluster([{ host: hostname, port: Number(port || 6379) }], {
        lazyConnect: true,
        redisOptions,
      }),
    send: (client, command) => client.call(...command),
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

/** Returns a list that grows with the client's `error` events. ioredis reports a failed handshake only there. */
async function connect(client: Peer): Promise<unknown[]> {
  const failures: unknown[] = [];
  client.on('error', (error: unknown) => failures.push(error));
  await inTime(client.connect()).catch((error: unknown) => {
    throw failures[0] ?? error;
  });
  return failures;
}

export function closeRedis(client: Peer): unknown {
  return (client.destroy ?? client.disconnect).call(client);
}

/** Returns a client for one server, or for the whole cluster if the server is a node of one. */
export async function openRedis(url: string): Promise<Peer> {
  const { name, exports } = loadPeer('redis', 'ioredis');
  const driver = name === 'redis' ? nodeRedis(exports, url) : ioredis(exports, url);
  const client = driver.single();
  const failures = await connect(client);
  try {
    const isNode = await isClusterNode((...command) => inTime(driver.send(client, command)));
    // ioredis stays in database 0 if the URL's is refused, and a count would be of the wrong one.
    if (failures.length > 0) throw failures[0];
    if (!isNode) return client;
  } catch (error) {
    closeRedis(client);
    throw failures[0] ?? error;
  }
  closeRedis(client);
  const cluster = driver.cluster();
  await connect(cluster);
  return cluster;
}
