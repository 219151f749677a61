import { SealpackError, storageError, usageError } from '../../base/errors.js';
import { checkMethods } from '../../base/option-checks.js';
import { sleep } from '../../base/timers.js';
import { type Backend, withShortcuts } from '../backend.js';
import { type SqlOptions, type SqlValue, isLive, noSuchTable, resolveSqlOptions, sqlBackend } from './sql.js';

/** A `Pool` or `Client` of pg. */
export interface PostgresPool {
  query(
    sql: string,
    values?: SqlValue[],
  ): Promise<{ rows: Record<string, unknown>[]; rowCount: number | null }>;
}

export async function hasTable(pool: PostgresPool, table: string): Promise<boolean> {
  const { rows } = await pool.query('SELECT to_regclass($1) AS found', [`"${table}"`]);
  return Boolean(rows[0]?.found);
}

type Result = Awaited<ReturnType<PostgresPool['query']>>;

const NOW = '(extract(epoch FROM statement_timestamp()) * 1000)::bigint';
const IN_TRANSACTION = 'SELECT 1 WHERE txid_current_if_assigned() IS NOT NULL';
const NEEDS_POOL = 'postgresBackend needs a Pool or Client of pg 8.0.3 or later.';
const NEEDS_BYTES =
  'postgresBackend needs bytea as a Buffer. Give it a pool without binary: true, or a type parser of its own for bytea.';

/** MySQL drivers, TypeORM and Sequelize have a `query` too, which must not be called as pg's is. */
export function isForeignClient(client: object): boolean {
  return ['escapeId', 'getRepository', 'createQueryBuilder', 'getQueryInterface'].some(
    (name) => name in client,
  );
}

/** Keeps records in a PostgreSQL table. */
export function postgresBackend(pool: PostgresPool, options: SqlOptions = {}): Backend {
  checkMethods(pool, ['query'], NEEDS_POOL);
  if (isForeignClient(pool)) throw usageError(NEEDS_POOL);
  if (cannotConnect(pool)) throw usageError(`${NEEDS_POOL} Older versions cannot connect on this Node.js.`);
  // In binary mode, pg decodes each value as UTF-8, which damages a record.
  const settings = Reflect.get(pool, 'options') ?? pool;
  if (settings.binary) throw usageError(NEEDS_BYTES);
  const { table, create } = resolveSqlOptions(options, 'postgresBackend');
  const db = 'connectionParameters' in pool ? oneAtATime(pool) : pool;
  let ready: Promise<void> | undefined;
  let madeTable = false;

  async function prepareTable(): Promise<void> {
    // Looking first means that a role without the right to create tables can use an existing one.
    if (!(await hasTable(db, table))) await createTable();
    // A table that was made in the application's transaction goes with its rollback, so the next call looks again.
    if (madeTable && (await db.query(IN_TRANSACTION, [])).rows.length > 0) ready = undefined;
  }

  async function createTable(): Promise<void> {
    if (!create) throw noSuchTable(table);
    madeTable = true;
    // IF NOT EXISTS alone fails when two processes start together. The lock lasts for these statements.
    await db.query(`SELECT pg_advisory_xact_lock(hashtext('sealpack'));
      CREATE TABLE IF NOT EXISTS "${table}" (
        namespace text NOT NULL, id_hash text COLLATE "C" NOT NULL, record bytea NOT NULL, expires_at bigint,
        PRIMARY KEY (namespace, id_hash));
      CREATE INDEX IF NOT EXISTS "${table}_expiry" ON "${table}" (expires_at) WHERE expires_at IS NOT NULL`);
  }

  async function query(sql: string, values: SqlValue[]): Promise<Result> {
    await (ready ??= prepareTable().catch((error: unknown) => {
      ready = undefined;
      throw error;
    }));
    let position = 0;
    const numbered = sql.replaceAll('?', () => `$${++position}`);
    return retryingLostRaces(() => db.query(numbered, values));
  }

  const plain = sqlBackend(table, {
    now: NOW,
    async isInTransaction() {
      // A Pool gives each query a transaction of its own.
      if ('totalCount' in pool) return false;
      const id = async (): Promise<unknown> =>
        (await query('SELECT txid_current()::text AS id', [])).rows[0]!.id;
      return (await id()) === (await id());
    },
    async rows(sql, values) {
      const { rows } = await query(sql, values);
      // Sound records would be counted as unreadable, and under no key.
      if (typeof rows[0]?.record === 'string') throw usageError(NEEDS_BYTES);
      return rows;
    },
    async change(sql, values) {
      const { rowCount } = await query(sql, values);
      // Taken for zero, it would make each swap look lost, and `update` would write for ever.
      if (rowCount === undefined) throw usageError(`${NEEDS_POOL} This one does not report rowCount.`);
      return rowCount ?? 0;
    },
  });

  const backend = mindingRowSecurity(plain, table, query);

  // The records travel as two runs of bytes, because pg would spell an array of them in hex. Each row is looked up
  // by its key, whatever the planner knows of the table. One that is locked is passed over, so there is no deadlock.
  const swapBatch = `UPDATE "${table}" SET record = found.next
    FROM unnest($2::text[], $4::int[], $5::int[], $7::int[], $8::int[])
        AS swap (id, expected_from, expected_length, next_from, next_length),
      LATERAL (SELECT ctid AS place, tableoid AS part, substr($6::bytea, next_from, next_length) AS next FROM "${table}"
        WHERE namespace = $1 AND id_hash = swap.id AND ${isLive(table, NOW)}
          AND record = substr($3::bytea, expected_from, expected_length)
        FOR UPDATE SKIP LOCKED) AS found
    WHERE ctid = found.place AND tableoid = found.part
    RETURNING id_hash`;

  return withShortcuts(backend, {
    source: { client: pool, name: table },
    async swapMany(namespace, swaps) {
      const { rows } = await query(swapBatch, [
        namespace,
        arrayOf(swaps.map(({ key }) => `"${key.replace(/["\\]/g, '\\$&')}"`)),
        ...joined(swaps.map(({ expected }) => expected)),
        ...joined(swaps.map(({ next }) => next)),
      ]);
      return rows.map((row) => String(row.id_hash));
    },
  });
}

interface PgInternals {
  Client?: new (options: object) => PgInternals;
  options?: { maxUses?: number };
  connection?: { stream?: { pending?: boolean; connecting?: boolean } };
}

/** Since Node 14, pg 7 takes a new socket for a connected one, and then waits for ever. */
function cannotConnect(pool: object): boolean {
  const { Client, options } = pool as PgInternals;
  // pg shows its version nowhere. Version 8 gave pools `maxUses`, and hid a client's password.
  const client = Client && options && !('maxUses' in options) ? new Client(options) : (pool as PgInternals);
  const socket = client.connection?.stream;
  return Object.keys(client).includes('password') && socket?.pending === true && !socket.connecting;
}

/** Row-level security raises no error: a hidden row looks absent, and a forbidden swap looks lost. */
function mindingRowSecurity(
  backend: Backend,
  table: string,
  query: (sql: string, values: SqlValue[]) => Promise<Result>,
): Backend {
  const applies = `row_security_active('"${table}"')`;
  const refusal = (problem: string): SealpackError =>
    new SealpackError('ERR_STORAGE', `Row-level security on "${table}" ${problem}.`);

  async function checkNothingIsHidden(): Promise<void> {
    if ((await query(`SELECT 1 WHERE ${applies}`, [])).rows.length > 0)
      throw refusal('may hide records from this role. Count and rotate as a role with BYPASSRLS');
  }

  return {
    ...backend,
    async swap(namespace, key, expected, next, ttl, options) {
      if (await backend.swap(namespace, key, expected, next, ttl, options)) return true;
      if (!expected) return false;
      // Its caller would read the same record and try again, for ever.
      const unchanged = `SELECT 1 FROM "${table}"
        WHERE ${applies} AND namespace = ? AND id_hash = ? AND record = ? AND ${isLive(table, NOW)}`;
      if ((await query(unchanged, [namespace, key, expected])).rows.length === 0) return false;
      throw refusal('lets this role read a record but not change it. Add policies for UPDATE and DELETE');
    },
    async *scan(namespace, { visibleOnly } = {}) {
      if (!visibleOnly) await checkNothingIsHidden();
      yield* backend.scan(namespace);
      if (!visibleOnly) await checkNothingIsHidden();
    },
    async namespaces() {
      const namespaces = await backend.namespaces!();
      await checkNothingIsHidden().catch((cause: unknown) => {
        throw storageError('The store', cause);
      });
      return namespaces;
    },
  };
}

function arrayOf(items: (string | number)[]): string {
  return `{${items.join()}}`;
}

/** The records end to end, where each starts (from 1), and how long each is. */
function joined(records: Uint8Array[]): [Uint8Array, string, string] {
  const lengths = records.map(({ length }) => length);
  const starts: number[] = [];
  let start = 1;
  for (const length of lengths) {
    starts.push(start);
    start += length;
  }
  return [Buffer.concat(records), arrayOf(starts), arrayOf(lengths)];
}

const lastQueries = new WeakMap<PostgresPool, Promise<unknown>>();

/** A Client is one connection, and pg deprecates giving it a query while another runs. */
function oneAtATime(client: PostgresPool): PostgresPool {
  return {
    query(sql, values) {
      const turn = lastQueries.get(client) ?? Promise.resolve();
      const result = turn.then(() => client.query(sql, values));
      lastQueries.set(client, result.then(ignore, ignore));
      return result;
    },
  };
}

function ignore(): void {}

const SERIALIZATION_FAILURE = '40001';
const DEADLOCK = '40P01';
const TRANSACTION_ABORTED = '25P02';
const MAX_ATTEMPTS = 100;

/** Above READ COMMITTED, a statement that loses a race fails and changes nothing. Run again, it sees the winner. */
async function retryingLostRaces(run: () => Promise<Result>): Promise<Result> {
  let lostRace: unknown;
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    try {
      return await run();
    } catch (error) {
      const { code } = Object(error) as { code?: string };
      // In a transaction of the application's, only the application can start again.
      if (code === TRANSACTION_ABORTED) throw lostRace ?? error;
      if (code !== SERIALIZATION_FAILURE && code !== DEADLOCK) throw error;
      lostRace = error;
    }
    await sleep(Math.random() * Math.min(2 ** attempt, 100));
  }
  throw lostRace;
}
