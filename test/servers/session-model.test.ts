import BetterSqlite from 'better-sqlite3';
import { Redis } from 'ioredis';
import pg from 'pg';
import { createClient, createCluster } from 'redis';
import { afterAll, describe } from 'vitest';
import { postgresBackend, redisBackend, sqliteBackend } from '../../src/store/index.js';
import { modelSuite } from '../sessions/model-suite.js';

const { REDIS_URL, REDIS_CLUSTER_URL, POSTGRES_URL } = process.env;
const pool = new pg.Pool({ connectionString: POSTGRES_URL });
const redis = await createClient({ url: REDIS_URL }).connect();
const ioredis = new Redis(REDIS_URL);
const cluster = createCluster({ rootNodes: [{ url: REDIS_CLUSTER_URL }] });
await cluster.connect();
afterAll(() => Promise.all([pool.end(), redis.close(), cluster.close(), ioredis.quit()]));

describe.each([
  ['better-sqlite3', () => sqliteBackend(new BetterSqlite(':memory:'))],
  ['PostgreSQL', () => postgresBackend(pool)],
  ['node-redis', () => redisBackend(redis)],
  ['node-redis on a cluster', () => redisBackend(cluster)],
  ['ioredis', () => redisBackend(ioredis)],
])('%s', (_name, open) => modelSuite(open, { seeds: 2 }));
