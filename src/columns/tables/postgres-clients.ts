// pg and postgres.js behind one interface.
import type { PostgresPool } from '../../store/backends/postgres.js';
import type { Query } from '../dialects.js';
import type { PostgresJsClient } from '../table.js';

export interface PostgresClient {
  query: Query;
  /**
   * Runs `work` in a transaction, if the client can lend a connection for one. A single connection may be carrying the
   * application's statements, or its transaction, so there `work` runs without.
   */
  reserved<T>(work: (query: Query) => Promise<T>): Promise<T>;
}

interface PgPool extends PostgresPool {
  totalCount: number;
  connect(): Promise<
    PostgresPool & Record<'on' | 'off', (event: 'error', listener: () => void) => void> & { release(): void }
  >;
}

interface PostgresJsPool extends PostgresJsClient {
  options?: { max: number };
  begin<T>(mode: string, work: (own: PostgresJsClient) => Promise<T>): Promise<T>;
}

const ISOLATION = 'ISOLATION LEVEL READ COMMITTED';
const ignore = (): void => {};

export function pgClient(db: PostgresPool): PostgresClient {
  const queryOn =
    (connection: PostgresPool): Query =>
    async (sql, values) =>
      (await connection.query(sql, values)).rows;
  return {
    query: queryOn(db),
    async reserved(work) {
      if (!('totalCount' in db)) return work(queryOn(db));
      const connection = await (db as PgPool).connect();
      // A connection that breaks also fails its query. Without a listener, the event would end the process.
      connection.on('error', ignore);
      try {
        await connection.query(`BEGIN ${ISOLATION}`);
        const result = await work(queryOn(connection));
        await connection.query('COMMIT');
        return result;
      } catch (error) {
        await connection.query('ROLLBACK').catch(ignore);
        throw error;
      } finally {
        connection.release();
        connection.off('error', ignore);
      }
    },
  };
}

/** Our names are single words in lower case, so a transform such as `postgres.pascal` changes only their case. */
function withPlainNames(row: object): Record<string, unknown> {
  return Object.fromEntries(Object.entries(row).map(([name, value]) => [name.toLowerCase(), value]));
}

export function postgresJsClient(db: PostgresJsClient): PostgresClient {
  const queryOn =
    (connection: PostgresJsClient): Query =>
    async (sql, values) =>
      ((await connection.unsafe(sql, values as never)) as object[]).map(withPlainNames);
  const pool = db as PostgresJsPool;
  // A transaction's client has no options. One with a single connection may be in a transaction of a plain BEGIN.
  const canLend = (pool.options?.max ?? 1) > 1;
  return {
    query: queryOn(db),
    reserved: (work) => (canLend ? pool.begin(ISOLATION, (own) => work(queryOn(own))) : work(queryOn(db))),
  };
}
