// The backend suite, through each kind of Redis client.
import { afterAll, beforeAll, describe } from 'vitest';
import { redisBackend } from '../../src/store/index.js';
import { backendSuite } from '../store/backend-suite.js';
import { startSentinel } from './own-redis.js';
import { NODE_REDIS, connectTo, disconnect } from './redis-clients.js';

const { REDIS_URL, REDIS_CLUSTER_URL } = process.env;
const sentinel = await startSentinel(REDIS_URL);
afterAll(sentinel.remove);
const urls = { client: REDIS_URL, pool: REDIS_URL, sentinel: sentinel.url, cluster: REDIS_CLUSTER_URL };
const pipelining = { enableAutoPipelining: true };

describe.each([
  ...Object.keys(NODE_REDIS).flatMap((library) => Object.keys(urls).map((kind) => [library, kind, {}])),
  ['node-redis 4', 'client', {}],
  ['node-redis 4', 'cluster', {}],
  ['ioredis 4', 'client', pipelining],
  ['ioredis 4', 'cluster', {}],
  ['ioredis 5.0', 'client', {}],
  ['ioredis 5.0', 'cluster', pipelining],
  ['ioredis 5.11', 'client', pipelining],
  ['ioredis 6', 'client', { keyPrefix: 'app[1]:', ...pipelining }],
  ['ioredis 6', 'sentinel', {}],
  ['ioredis 6', 'cluster', {}],
  ['iovalkey', 'client', pipelining],
  ['iovalkey', 'cluster', {}],
])('%s as a %s with %j', (library, kind, options) => {
  let client;
  beforeAll(async () => {
    client = await connectTo(urls[kind], library, kind, options);
    return () => disconnect(client);
  });
  backendSuite(() => redisBackend(client));
});
