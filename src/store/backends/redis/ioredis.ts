// ioredis and iovalkey: one server, a sentinel's master or a cluster.
import { usageError } from '../../../base/errors.js';
import { type Argument, type RedisConnection, type Send, inTime, waitWhile } from './connection.js';

export interface Ioredis {
  callBuffer(...command: Argument[]): Promise<unknown>;
  sendCommand(command: { args: Argument[] }): unknown;
  duplicate(options: object): Ioredis;
  on(event: 'error', listener: () => void): unknown;
  disconnect(): void;
  status: string;
  stream?: unknown;
  isPipeline?: boolean;
  options?: {
    keyPrefix?: string | Buffer;
    enableAutoPipelining?: boolean;
    dropBufferSupport?: boolean;
    scaleReads?: unknown;
    sentinels?: unknown;
    host?: string;
    port?: number;
  };
}

interface Cluster extends Ioredis {
  nodes(role: 'master'): Ioredis[];
  refreshSlotsCache(done?: () => void): void;
}

const OFFLINE = new Set(['connecting', 'connect', 'reconnecting', 'close', 'disconnecting']);
const ONE_ATTEMPT = {
  role: 'master',
  retryStrategy: null,
  sentinelRetryStrategy: null,
  enableOfflineQueue: true,
  enableAutoPipelining: false,
  failoverDetector: false,
};
const GET_ON_MASTER = "return redis.call('GET', KEYS[1])";

export function ioredisConnection(client: Ioredis): RedisConnection {
  if (client.isPipeline) throw usageError('redisBackend needs the client itself, not a pipeline or multi.');
  if (client.options?.dropBufferSupport) throw usageError('Records are bytes: turn dropBufferSupport off.');
  const clientPrefix = client.options?.keyPrefix ?? '';
  const prefixing = { clientPrefix, appliesPrefix: clientPrefix.length > 0 && appliesPrefix(client) };
  const send = senderOf(client);
  if ('nodes' in client) return { ...prefixing, ...clusterConnection(client as Cluster, send) };
  return {
    ...prefixing,
    isCluster: false,
    send: (_key, command, deadline) => send(command, deadline),
    masters: async () => [send],
    rediscover: async () => {},
    sendToElected: client.options?.sentinels ? electedSender(client) : undefined,
    socket: () => (client.status === 'ready' ? client.stream : undefined),
  };
}

/** A client stays with a deposed master until that closes the connection. A new client asks the sentinels. */
function electedSender(client: Ioredis): Send {
  return async (command, deadline) => {
    const fresh = client.duplicate(ONE_ATTEMPT);
    fresh.on('error', () => {});
    try {
      return await inTime(deadline - performance.now(), () => fresh.callBuffer(...command));
    } finally {
      fresh.disconnect();
    }
  };
}

function clusterConnection(
  cluster: Cluster,
  send: Send,
): Omit<RedisConnection, 'clientPrefix' | 'appliesPrefix'> {
  const readsFromReplicas = (cluster.options?.scaleReads ?? 'master') !== 'master';

  /** A cluster forgets a node when its socket closes, as an idle one does, until the slots are read again. */
  function senderAt(address: string): Send {
    const find = (): Ioredis | undefined =>
      cluster.nodes('master').find((node) => addressOf(node) === address);
    function isForgotten(): boolean {
      if (find()) return false;
      cluster.refreshSlotsCache();
      return true;
    }
    return async (command, deadline) => {
      await waitWhile(isForgotten, deadline);
      return senderOf(find()!)(command, deadline);
    };
  }

  return {
    isCluster: true,
    send(key, [name, ...rest], deadline) {
      // A replica may still hold an entry that was deleted.
      if (name === 'GET' && readsFromReplicas) return send(['eval', GET_ON_MASTER, '1', key], deadline);
      // Older versions find the key, and so the node, only under a lower-case name.
      return send([String(name).toLowerCase(), ...rest], deadline);
    },
    async masters(deadline) {
      // A cluster knows its nodes only once it has connected.
      if (cluster.status !== 'ready') await send(['ping'], deadline);
      return cluster.nodes('master').map((node) => senderAt(addressOf(node)));
    },
    rediscover: () => new Promise<void>((resolve) => cluster.refreshSlotsCache(() => resolve())),
  };
}

function addressOf({ options }: Ioredis): string {
  return `${options?.host}:${options?.port}`;
}

/** Sends with no `keyPrefix`, and outside auto-pipelining, in which version 5 drops the command's name. */
function senderOf(client: Ioredis): Send {
  const { keyPrefix, enableAutoPipelining } = client.options ?? {};
  const plain =
    keyPrefix || enableAutoPipelining ? viewOf(client, '', (command) => client.sendCommand(command)) : client;
  const isOffline = (): boolean => OFFLINE.has(client.status);
  return (command, deadline) =>
    isOffline()
      ? waitWhile(isOffline, deadline).then(() => plain.callBuffer(...command))
      : plain.callBuffer(...command);
}

/** The client as it would be under another prefix. The application's own commands are not affected. */
function viewOf(
  client: Ioredis,
  keyPrefix: Argument | undefined,
  sendCommand: Ioredis['sendCommand'],
): Ioredis {
  return Object.create(client, {
    options: { value: { ...client.options, keyPrefix, enableAutoPipelining: false } },
    sendCommand: { value: sendCommand },
  }) as Ioredis;
}

/** True from ioredis 5.9 on. It has the client build a command, and looks at its key instead of sending it. */
function appliesPrefix(client: Ioredis): boolean {
  let builtKey: Argument | undefined;
  const view = viewOf(client, client.options?.keyPrefix, ({ args }) => (builtKey = args[0]));
  Promise.resolve(view.callBuffer('GET', 'sealpack')).catch(() => {});
  if (builtKey === undefined) {
    throw usageError(
      'redisBackend cannot tell where this client puts its keyPrefix. Pass the client itself.',
    );
  }
  return String(builtKey) !== 'sealpack';
}
