// A process that migrates users.email, or writes to it until it is told to stop.
import { createRequire } from 'node:module';
import { Keyring, Serializer } from '../../dist/index.js';
import { SealedColumn } from '../../dist/columns/index.js';

const [job, url, table, share] = process.argv.slice(2);
const columnUnder = (variable) =>
  new SealedColumn({
    serializer: new Serializer({ keys: Keyring.fromEnv(variable) }),
    name: 'users.email',
    search: { keys: Keyring.fromEnv('SEARCH_KEYS') },
    readPlaintext: true,
  });

async function connect() {
  if (url.startsWith('postgres')) {
    const db = new (await import('pg')).default.Pool({ connectionString: url });
    return { db, query: async (sql) => (await db.query(sql)).rows };
  }
  if (url.startsWith('mysql')) {
    const db = createRequire(new URL('../servers/', import.meta.url))('mysql2/promise').createPool(url);
    return { db, query: async (sql) => (await db.query(sql))[0] };
  }
  const db = new (await import('libsql')).default(url.slice('sqlite:'.length));
  db.exec('PRAGMA busy_timeout = 30000');
  return { db, query: (sql) => (sql.startsWith('SELECT') ? db.prepare(sql).all() : db.exec(sql)) };
}
const { db, query } = await connect();

if (job === 'migrate') {
  const location = { db, table, column: 'email', primaryKey: 'id', batchSize: 50 };
  await columnUnder('NEW_KEYS').migrate({ ...location, onProgress: ({ scanned }) => console.log(scanned) });
} else {
  // Each write adds a "+" to the value and one to `writes`, so a lost write shows even after later ones.
  const column = columnUnder('OLD_KEYS');
  const reader = columnUnder('NEW_KEYS');
  const state = { isStopped: false };
  process.stdin.once('data', () => (state.isStopped = true));
  console.log('writing');
  for (let turn = 0; !state.isStopped; turn++) {
    // The rows that the migration is about to take.
    const rows = await query(
      `SELECT id, email FROM ${table} WHERE id % 2 = ${share} AND email NOT LIKE '%nKJzc%' ORDER BY id LIMIT 30`,
    );
    const row = rows[turn % 30];
    if (row) {
      const value = `${reader.openSync(row.email)}+`;
      const stored = turn % 5 === 0 ? column.sealSync(value) : value;
      await query(`UPDATE ${table} SET email = '${stored}', writes = writes + 1 WHERE id = ${row.id}`);
    }
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
}
process.exit();
