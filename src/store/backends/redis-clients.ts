// node-redis and ioredis, for one server and for a cluster, behind one small interface.
import { usageError } from '../../base/errors.js';
import { sleep } from '../../base/timers.js';

export type Argument = string | Buffer;
export type Send = (command: Argument[]) => Promise<unknown>;

/** String replies come as Buffers. */
export interface RedisConnection {
  /** Sends a command to the server that has `key`. */
  send(key: string, command: Argument[]): Promise<unknown>;
  masters(): Promise<Send[]>;
  /** What the client puts before each key, but not before a SCAN pattern. */
  keyPrefix: string;
}

interface Ioredis {
  callBuffer(...command: Argument[]): Promise<unknown>;
  nodes?(role: 'master'): Ioredis[];
  status: string;
  options?: { keyPrefix?: string };
}

interface NodeRedis {
  sendCommand(...parameters: unknown[]): Promise<unknown>;
  isReady?: boolean;
  masters?: unknown[];
  nodeClient?(node: unknown): NodeRedis | Promise<NodeRedis>;
}

export function connectionOf(client: object, timeout: number): RedisConnection {
  if (typeof (client as Ioredis)?.callBuffer === 'function') return ioredis(client as Ioredis, timeout);
  if (typeof (client as NodeRedis)?.sendCommand === 'function')
    return nodeRedis(client as NodeRedis, timeout);
  throw usageError('redisBackend needs a client or cluster of node-redis or ioredis.');
}

function ioredis(client: Ioredis, timeout: number): RedisConnection {
  // ioredis would queue the command, and send it long after its call had failed.
  async function send(command: Argument[]): Promise<unknown> {
    for (
      const deadline = Date.now() + timeout;
      client.status !== 'ready' && /connect|close/.test(client.status);
    ) {
      await sleep(20);
      if (Date.now() >= deadline) throw new Error('Redis is not connected.');
    }
    return client.callBuffer(...command);
  }
  return {
    keyPrefix: client.options?.keyPrefix ?? '',
    send: (_key, command) => send(command),
    async masters() {
      // A cluster knows its nodes only once it has connected.
      await send(['PING']);
      return (client.nodes?.('master') ?? [client]).map((node) => (command) => node.callBuffer(...command));
    },
  };
}

function nodeRedis(client: NodeRedis, timeout: number): RedisConnection {
  const BLOB_STRING = 36;
  // returnBuffers is for version 4, typeMapping for the later ones.
  const asBuffers = { returnBuffers: true, typeMapping: { [BLOB_STRING]: Buffer } };
  // Without a timeout, a write queued during an outage would be sent long after its call had failed.
  const optionsFor = (node: NodeRedis): object =>
    node.isReady === true ? asBuffers : { ...asBuffers, timeout };
  const sendTo =
    (node: NodeRedis): Send =>
    (command) =>
      node.sendCommand(command, optionsFor(node));
  if (!client.nodeClient) {
    const send = sendTo(client);
    return { keyPrefix: '', send: (_key, command) => send(command), masters: async () => [send] };
  }
  return {
    keyPrefix: '',
    send: (key, command) => client.sendCommand(key, false, command, { ...asBuffers, timeout }),
    masters: () =>
      Promise.all(client.masters!.map(async (master) => sendTo(await client.nodeClient!(master)))),
  };
}
