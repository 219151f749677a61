import { off, without } from '../fault.js';

const SCAN = 'store/backends/redis/scan.ts';

export const FAULTS = [
  {
    promise: 'A store writes only over what it has read',
    tests: ['test/store/embedded.test.ts'],
    faults: [
      ['store/backends/sql.ts', 'AND record = ?', 'AND ? IS NOT NULL'],
      without('store/backends/sqlite.ts', 'AND record = swaps.expected'),
    ],
  },
  {
    promise: 'No record is moved back from a staged key, and none is left out of a rotation or a count',
    tests: ['test/store/rotation.test.ts'],
    faults: [
      off('store/rotation.ts', 'serializer.isStaged(keyIdOf(record))'),
      ['store/rotation.ts', '!swapped.has(key)', 'false'],
      ['store/rotation.ts', 'finally {\n    await writing;', 'finally {'],
    ],
  },
  {
    promise: 'A scan of a Redis Cluster is whole, or an error',
    project: 'servers',
    tests: ['test/servers/redis-cluster.test.ts'],
    faults: [off(SCAN, 'slot !== undefined'), off(SCAN, 'layouts.some(({ isMoving }) => isMoving)')],
  },
  {
    promise: 'A Redis write that timed out has no effect, and a scan notices another server',
    project: 'servers',
    tests: ['test/servers/redis.test.ts'],
    faults: [
      off('store/backends/redis/writes.ts', 'now > tonumber(ARGV[1])'),
      off(SCAN, 'stateOf(await allServers(connection, timeout)) !== stateOf(servers)'),
    ],
  },
  {
    promise: 'A rotation on PostgreSQL writes only over what it has read',
    project: 'servers',
    tests: ['test/servers/postgres.test.ts'],
    faults: [['store/backends/postgres.ts', 'AND record = substr(', "AND ''::bytea <> substr("]],
  },
];
