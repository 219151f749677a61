import { off } from '../fault.js';

const SCAN = 'store/backends/redis/scan.ts';
const SQLITE = 'store/backends/sqlite-connection.ts';

export const FAULTS = [
  {
    promise: 'A store writes only over what it has read',
    tests: ['test/store/embedded.test.ts'],
    faults: [
      ['store/backends/sql.ts', 'AND record = ?', 'AND ? IS NOT NULL'],
      ['store/backends/sqlite.ts', 'AND record = ?', 'AND ? IS NOT NULL'],
    ],
  },
  {
    promise: 'A SQLite write that succeeds is committed, and a failure leaves the connection as it was',
    tests: ['test/store/embedded.test.ts'],
    faults: [
      [SQLITE, 'BEGIN IMMEDIATE', 'BEGIN'],
      [SQLITE, 'SAVEPOINT sealpack; RELEASE sealpack; ', ''],
      [SQLITE, 'succeeds(undo);', ''],
      [SQLITE, 'ROLLBACK TO sealpack; RELEASE sealpack', 'ROLLBACK'],
      [SQLITE, 'ROLLBACK TO sealpack; RELEASE sealpack', 'RELEASE sealpack'],
      [SQLITE, 'if (resetsStatements ||', 'if (true ||'],
    ],
  },
  {
    promise: 'No record is moved back from a staged key, and none is left out of a rotation or a count',
    tests: ['test/store/rotation.test.ts'],
    faults: [
      ['store/rotation.ts', 'serializer.isStaged(keyIdOf(record))', 'false'],
      ['store/rotation.ts', "occasion === 'read' &&", 'false &&'],
      ['store/rotation.ts', '!swapped.has(key)', 'false'],
      ['store/rotation.ts', 'finally {\n    await writing;', 'finally {'],
    ],
  },
  {
    promise: 'A scan of a Redis Cluster is whole, or an error',
    project: 'servers',
    tests: ['test/servers/redis-cluster.test.ts'],
    faults: [
      off(SCAN, 'slot !== undefined'),
      off(SCAN, 'layouts.some(({ isMoving }) => isMoving)'),
      [SCAN, ".includes('cluster')", ".includes('none')"],
    ],
  },
  {
    promise: 'A Redis write takes effect in time and once, and a scan notices another server',
    project: 'servers',
    tests: ['test/servers/redis.test.ts'],
    faults: [
      off('store/backends/redis/writes.ts', 'now > tonumber(ARGV[1])'),
      off(SCAN, 'stateOf(await allServers(connection, timeout)) !== stateOf(servers)'),
      off(SCAN, 'sendToElected && info'),
      ['store/backends/redis/writes.ts', 'hasMagic(next)', 'false'],
      ['store/backends/redis/writes.ts', 'socket !== connection.socket!()', 'false'],
    ],
  },
  {
    promise: 'A rotation on PostgreSQL writes only over what it has read, and no hidden row goes uncounted',
    project: 'servers',
    tests: ['test/servers/postgres.test.ts'],
    faults: [
      ['store/backends/postgres.ts', 'AND record = substr(', "AND ''::bytea <> substr("],
      ['store/backends/postgres.ts', 'SELECT 1 WHERE ${applies}', 'SELECT 1 WHERE false'],
      ['store/rotation.ts', 'scanWhole()) {\n    for', 'scan()) {\n    for'],
    ],
  },
];
