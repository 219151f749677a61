import { postgresBackend, redisBackend, sqliteBackend } from 'sealpack/store';

/** For child processes: the backend that a test names by URL. `cluster:` stands for Redis Cluster. */
export async function openBackend(url) {
  if (url.startsWith('sqlite:')) return sqliteBackend(new (await import('libsql')).default(url.slice(7)));
  if (url.startsWith('postgres:'))
    return postgresBackend(new (await import('pg')).Pool({ connectionString: url }));
  const { createClient, createCluster } = await import('redis');
  const client = url.startsWith('cluster:')
    ? createCluster({ rootNodes: [{ url: url.replace('cluster:', 'redis:') }] })
    : createClient({ url });
  await client.connect();
  return redisBackend(client);
}
