import pg from 'pg';
import { createClient, createCluster } from 'redis';
import { afterAll, describe, onTestFinished } from 'vitest';
import { postgresBackend, redisBackend } from '../../src/store/index.js';
import { tenantRaces, tenantSuite, tenantTransactions } from '../tenants/tenant-suite.js';

const { REDIS_URL, REDIS_CLUSTER_URL, POSTGRES_URL } = process.env;
const pool = new pg.Pool({ connectionString: POSTGRES_URL });
const redis = await createClient({ url: REDIS_URL }).connect();
const cluster = createCluster({ rootNodes: [{ url: REDIS_CLUSTER_URL }] });
await cluster.connect();
afterAll(() => Promise.all([pool.end(), redis.close(), cluster.close()]));

describe.each([
  ['PostgreSQL', () => postgresBackend(pool), POSTGRES_URL],
  ['Redis', () => redisBackend(redis), REDIS_URL],
  ['Redis Cluster', () => redisBackend(cluster), REDIS_CLUSTER_URL.replace('redis:', 'cluster:')],
])('%s', (_name, open, url) => {
  tenantSuite(open, 10);
  tenantRaces(() => url);
});

tenantTransactions(async () => {
  const client = new pg.Client({ connectionString: POSTGRES_URL });
  await client.connect();
  onTestFinished(() => client.end());
  return { backend: postgresBackend(client), run: (sql) => client.query(sql) };
});
