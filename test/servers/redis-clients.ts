// Every Redis client that sealpack accepts, at the oldest and the newest version that it supports.
import ioredis from 'ioredis';
import ioredis4 from 'ioredis-4';
import ioredis5 from 'ioredis-5';
import ioredisOldest from 'ioredis-oldest';
import iovalkey from 'iovalkey';
import * as redis from 'redis';
import redis4 from 'redis-4';
import redisOldest from 'redis-oldest';
import { onTestFinished, vi } from 'vitest';

export const NODE_REDIS = { 'node-redis 5.0': redisOldest, 'node-redis 6': redis };
export const IOREDIS = {
  'ioredis 5.0': ioredisOldest,
  'ioredis 5.11': ioredis5,
  'ioredis 6': ioredis,
  iovalkey,
};

/** These have no pool or sentinel of node-redis, and only the backend suite and the command line run on them. */
const VERSION_4 = { 'node-redis 4': nodeRedisKinds(redis4), 'ioredis 4': ioredisKinds(ioredis4) };

const quiet = (client) => client.on('error', () => {});
const addressOf = (url) => ({ host: '127.0.0.1', port: Number(new URL(url).port) });

function nodeRedisKinds({ createClient, createClientPool, createCluster, createSentinel }) {
  const socket = { reconnectStrategy: 50 };
  const connected = async (client) => (await quiet(client).connect(), client);
  return {
    client: (url, options) => connected(createClient({ url, socket, ...options })),
    pool(url, options) {
      const [each, size] = [
        { url, socket, ...options },
        { minimum: 4, maximum: 4, acquireTimeout: 30_000 },
      ];
      // Version 5.0 makes a pool only from a client.
      return connected(createClientPool?.(each, size) ?? createClient(each).createPool(size));
    },
    sentinel: (url, options) =>
      connected(createSentinel({ name: 'main', sentinelRootNodes: [addressOf(url)], ...options })),
    cluster: (url, options) => connected(createCluster({ rootNodes: [{ url }], ...options })),
  };
}

function ioredisKinds(Redis) {
  return {
    client: async (url, options) => quiet(new Redis(url, { retryStrategy: () => 50, ...options })),
    sentinel: async (url, options) =>
      quiet(new Redis({ name: 'main', sentinels: [addressOf(url)], ...options })),
    cluster: async (url, options) =>
      quiet(new Redis.Cluster([addressOf(url)], { slotsRefreshTimeout: 5000, ...options })),
  };
}

/** `kind` is client, pool, sentinel or cluster. */
export function connectTo(url, library, kind, options = {}) {
  const kinds =
    VERSION_4[library] ??
    (library in NODE_REDIS ? nodeRedisKinds(NODE_REDIS[library]) : ioredisKinds(IOREDIS[library]));
  return kinds[kind](url, options);
}

export async function disconnect(client) {
  await (client.destroy ?? client.disconnect).call(client);
}

/** A client that ends with the test. */
export async function clientOf(url, library = 'node-redis 6', kind = 'client', options = {}) {
  const client = await connectTo(url, library, kind, options);
  onTestFinished(() => disconnect(client));
  return client;
}

export function watchWarnings() {
  const emit = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => emit.mockRestore());
  return () => emit.mock.calls.map(([, { code }]) => code);
}
