// node-redis: a client, a pool, a sentinel or a cluster. Each has a `sendCommand` with other parameters.
import { usageError } from '../../../base/errors.js';
import { NEEDS_CLIENT, type RedisConnection, type Send, checkDeadline, waitWhile } from './connection.js';

export interface NodeRedis {
  sendCommand(...parameters: unknown[]): Promise<unknown>;
  isOpen?: boolean;
  isReady?: boolean;
  options?: { keyPrefix?: string | Buffer; legacyMode?: boolean; disableOfflineQueue?: boolean };
}

interface Pool extends NodeRedis {
  totalClients: number;
  execute(task: (client: NodeRedis) => Promise<unknown>): Promise<unknown>;
}

interface Cluster extends NodeRedis {
  masters: unknown[];
  nodeClient(node: unknown): NodeRedis | Promise<NodeRedis>;
}

const BLOB_STRING = 36;

export function nodeRedisConnection(client: NodeRedis): RedisConnection {
  // These have the commands of a client, but take callbacks or only collect commands, or are a cluster
  // that does not show its nodes.
  if (client.options?.legacyMode || (('multi' in client || 'exec' in client) && !('isOpen' in client))) {
    throw usageError(
      `${NEEDS_CLIENT} It must return promises: pass what createClient returned, not its legacy() or multi().`,
    );
  }
  // A pool, a sentinel and a cluster show their prefix nowhere else.
  const clientPrefix = Reflect.get(client, '_keyPrefix') ?? client.options?.keyPrefix ?? '';
  const prefixing = { clientPrefix, appliesPrefix: false };
  if ('nodeClient' in client) return { ...prefixing, ...clusterConnection(client as Cluster) };
  const send = senderOf(client);
  return {
    ...prefixing,
    isCluster: false,
    send: (_key, command, deadline) => send(command, deadline),
    masters: async () => [send],
    rediscover: async () => {},
  };
}

function senderOf(client: NodeRedis): Send {
  if ('totalClients' in client) return poolSender(client as Pool);
  const isSentinel = 'getMasterNode' in client || 'release' in client;
  if (isSentinel) return (command, deadline) => client.sendCommand(false, command, optionsUntil(deadline));
  return clientSender(client);
}

function clientSender(client: NodeRedis): Send {
  const options = asBuffers();
  const isOffline = (): boolean =>
    client.isReady === false && client.isOpen === true && !client.options?.disableOfflineQueue;
  return (command, deadline) =>
    isOffline()
      ? waitWhile(isOffline, deadline).then(() => client.sendCommand(command, options))
      : client.sendCommand(command, options);
}

function poolSender(pool: Pool): Send {
  return (command, deadline) =>
    new Promise((resolve, reject) => {
      async function sendThrough(client: NodeRedis): Promise<unknown> {
        checkDeadline(deadline);
        return clientSender(client)(command, deadline);
      }
      // The task itself never fails: early pools make that an unhandled rejection, which ends the process.
      pool.execute((client) => sendThrough(client).then(resolve, reject)).catch(reject);
    });
}

function clusterConnection(cluster: Cluster): Omit<RedisConnection, 'clientPrefix' | 'appliesPrefix'> {
  const send: RedisConnection['send'] = (key, command, deadline) =>
    cluster.sendCommand(key, false, command, optionsUntil(deadline));
  const senderAt =
    (master: unknown): Send =>
    async (command, deadline) =>
      clientSender(await cluster.nodeClient(master))(command, deadline);
  return {
    isCluster: true,
    send,
    masters: async () => cluster.masters.map(senderAt),
    // There is no call for it, but a redirection has that effect.
    rediscover: (misplacedKey, deadline) => send(misplacedKey, ['GET', misplacedKey], deadline),
  };
}

/** `returnBuffers` is for version 4, `typeMapping` for the later ones. */
function asBuffers(): object {
  return { returnBuffers: true, typeMapping: { [BLOB_STRING]: Buffer } };
}

/** For clients that choose the connection themselves: the timeout takes the command out of its queue. */
function optionsUntil(deadline: number): object {
  const timeout = Math.min(Math.max(1, Math.ceil(deadline - performance.now())), 2 ** 31 - 1);
  return { ...asBuffers(), timeout };
}
