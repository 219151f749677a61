// Transactions on a pool or a connection of mysql2. No statement of the application's is ever inside one, where it
// could be overwritten or rolled back.
import { usageError } from '../../base/errors.js';

/** A pool or connection of mysql2's callback API, which its promise API wraps. */
export interface Mysql2 {
  promise(): PromiseClient;
}

interface PromiseClient {
  query(options: object): Promise<[unknown, unknown]>;
  getConnection(): Promise<PromiseClient & { release(): void }>;
}

interface Connection extends Mysql2 {
  /** Private to mysql2. Every command enters the connection's queue here, and closing replaces the method. */
  addCommand(command: unknown): unknown;
  destroy(): void;
}

export type Rows = Record<string, unknown>[];
export type Run = (sql: string) => Promise<Rows>;

const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;
const ignore = (): void => {};

export function runOn(client: PromiseClient): Run {
  const typeCast = (_field: unknown, next: () => unknown): unknown => next();
  const options = { values: [], typeCast, rowsAsArray: false, nestTables: false, namedPlaceholders: false };
  return async (sql) => (await client.query({ ...options, sql }))[0] as Rows;
}

/** The last transaction that was queued on each single connection. */
const queues = new WeakMap<object, Promise<unknown>>();

export async function inTransaction<T>(db: Mysql2, work: (run: Run) => Promise<T>): Promise<T> {
  if ('getConnection' in db) {
    const borrowed = await db.promise().getConnection();
    return transact(runOn(borrowed), work).finally(() => borrowed.release());
  }
  const start = (): Promise<T> => exclusively(db as Connection, (run) => transact(run, work));
  const turn = queues.get(db)?.then(start) ?? start();
  queues.set(db, turn.then(ignore, ignore));
  return turn;
}

/** Holds back the application's commands until `work` ends, as a pool of one connection would. */
async function exclusively<T>(connection: Connection, work: (run: Run) => Promise<T>): Promise<T> {
  const { addCommand } = connection;
  if (typeof addCommand !== 'function') throw usageError('With this version of mysql2, give migrate a pool.');
  const held: unknown[] = [];
  const hold = (command: unknown): unknown => (held.push(command), command);
  const isOpen = (): boolean => connection.addCommand === hold;
  const ours: Connection = Object.create(connection);
  ours.addCommand = (command) => (isOpen() ? addCommand : connection.addCommand).call(connection, command);
  connection.addCommand = hold;
  try {
    return await work(runOn(ours.promise()));
  } finally {
    if (isOpen()) connection.addCommand = addCommand;
    // It takes no ROLLBACK any more. The held commands get its error.
    else connection.destroy();
    for (const command of held) connection.addCommand(command);
  }
}

async function transact<T>(run: Run, work: (run: Run) => Promise<T>): Promise<T> {
  // START TRANSACTION would commit the application's, and a deadlock would roll it back.
  const { serverStatus } = (await run('DO 0')) as unknown as { serverStatus: number };
  if ((serverStatus & (IN_TRANSACTION | AUTOCOMMIT)) !== AUTOCOMMIT) {
    throw usageError(
      'On MySQL, migrate commits each batch. Give it a pool, or a connection with autocommit and no open transaction.',
    );
  }
  await run('START TRANSACTION');
  try {
    const result = await work(run);
    await run('COMMIT');
    return result;
  } catch (error) {
    await run('ROLLBACK').catch(ignore);
    throw error;
  }
}
