// What every SQLite driver passes: the backend suite, and a busy error at each statement of each operation.
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { sqliteBackend } from '../../src/store/index.js';
import { collect, scratchFolder } from '../support/setup.js';
import { backendSuite } from './backend-suite.js';

// libsql leaves a statement active only after a real SQLITE_BUSY, so an injected error is not enough.
const OBSTACLES = {
  'an injected error': undefined,
  'a reader': 'BEGIN; SELECT count(*) FROM sqlite_master',
  'a writer': 'BEGIN IMMEDIATE',
  'an exclusive writer': 'BEGIN EXCLUSIVE',
};

/** Two connections to a new file. They hardly wait for a lock. */
function connections(Database, journal) {
  const file = join(scratchFolder(), 'test.db');
  const pair = [new Database(file), new Database(file)];
  for (const db of pair) {
    db.exec(`PRAGMA busy_timeout = 1; PRAGMA synchronous = OFF; PRAGMA journal_mode = ${journal}`);
    onTestFinished(() => db.close());
  }
  return pair;
}

function succeeds(db, sql) {
  try {
    db.exec(sql);
    return true;
  } catch {
    return false;
  }
}

/** Calls `before` ahead of each call to the driver. It keeps every statement, since collecting one resets it. */
function watch(db, before) {
  const statements = [];
  function intercept(target, method, after = (result) => result) {
    const original = target[method].bind(target);
    target[method] = (...parameters) => (before(), after(original(...parameters)));
  }
  intercept(db, 'exec');
  intercept(db, 'prepare', (statement) => {
    statements.push(statement);
    for (const method of ['all', 'run']) intercept(statement, method);
    return statement;
  });
}

/**
 * Runs an operation with each obstacle at each of its calls to the driver, in and outside a transaction of the
 * application's, and checks that the connection is left as it was.
 *
 * `setUp(db)` resets the tables and returns the operation. `check(other, outcome)` is called with a second
 * connection, and with `{ value }` or `{ error }`.
 */
export async function eachFailure(Database, setUp, check) {
  let failures = 0;
  for (const journal of ['DELETE', 'WAL']) {
    const [db, other] = connections(Database, journal);
    db.exec('CREATE TABLE own (id); CREATE TEMP TABLE pending (id)');
    let before;
    watch(db, () => before?.());

    /** False if the operation ended before that call. */
    async function attempt(obstacle, isNested, call) {
      const where = `${journal}, ${obstacle} at call ${call}${isNested ? ', in a transaction' : ''}`;
      db.exec('DELETE FROM own; DELETE FROM pending');
      const operation = await setUp(db);
      // A change to a temporary table leaves the file unlocked.
      if (isNested) db.exec('BEGIN; INSERT INTO pending VALUES (1)');
      let calls = 0;
      before = () => {
        if (calls++ !== call) return;
        if (OBSTACLES[obstacle]) succeeds(other, OBSTACLES[obstacle]);
        else throw Object.assign(new Error('database is locked'), { code: 'SQLITE_BUSY' });
      };
      const outcome = await (async () => ({ value: await operation() }))().catch((error) => ({ error }));
      before = undefined;
      succeeds(other, 'ROLLBACK');

      if (outcome.error) {
        failures++;
        expect(outcome.error.message, where).toContain('database is locked');
      }
      expect(succeeds(db, 'COMMIT'), `${where}: a transaction is open`).toBe(isNested);
      expect(db.prepare('SELECT id FROM pending').all(), where).toHaveLength(isNested ? 1 : 0);
      expect(succeeds(db, 'VACUUM'), `${where}: no statement is active`).toBe(true);
      db.exec('INSERT INTO own VALUES (1)');
      expect(other.prepare('SELECT id FROM own').all(), where).toHaveLength(1);
      await check(other, outcome, where);
      return calls > call;
    }

    for (const obstacle of Object.keys(OBSTACLES)) {
      for (const isNested of [false, true]) {
        for (let call = 0; await attempt(obstacle, isNested, call); call++);
      }
    }
  }
  expect(failures).toBeGreaterThan(0);
}

const [OLD, NEW] = [Uint8Array.of(1), Uint8Array.of(2)];
const BEFORE = 'a=01 b=01 expired=01';
const contents = (db) =>
  db
    .prepare("SELECT id_hash || '=' || hex(record) AS entry FROM sealpack ORDER BY id_hash")
    .all()
    .map(({ entry }) => entry)
    .join(' ');

const OPERATIONS = [
  ['get', async (backend) => [...(await backend.get('n', 'a'))], [1], BEFORE],
  ['scan', async (backend) => (await collect(backend.scan('n'))).flat().length, 2, BEFORE],
  ['namespaces', (backend) => backend.namespaces(), ['n'], BEFORE],
  ['set', (backend) => backend.set('n', 'a', NEW), undefined, 'a=02 b=01 expired=01'],
  ['delete', (backend) => backend.delete('n', 'a'), true, 'b=01 expired=01'],
  ['purge', (backend) => backend.purge(), 1, 'a=01 b=01'],
  [
    'a swap that adds',
    (backend) => backend.swap('n', 'c', undefined, NEW),
    true,
    'a=01 b=01 c=02 expired=01',
  ],
  [
    'a swap that changes',
    (backend) => backend.swap('n', 'a', OLD, NEW, 'keep'),
    true,
    'a=02 b=01 expired=01',
  ],
  ['a swap that deletes', (backend) => backend.swap('n', 'a', OLD, undefined), true, 'b=01 expired=01'],
  [
    'swapMany',
    (backend) =>
      backend.swapMany(
        'n',
        ['a', 'b'].map((key) => ({ key, expected: OLD, next: NEW })),
      ),
    ['a', 'b'],
    'a=02 b=02 expired=01',
  ],
];

export function sqliteSuite(Database) {
  backendSuite(() => sqliteBackend(new Database(':memory:')));

  describe('with a busy error at any statement', () => {
    test.each(OPERATIONS)('%s commits or changes nothing', (_name, operation, result, after) =>
      eachFailure(
        Database,
        (db) => {
          const backend = sqliteBackend(db);
          db.exec(`DELETE FROM sealpack; INSERT INTO sealpack
            VALUES ('n', 'a', x'01', NULL), ('n', 'b', x'01', NULL), ('n', 'expired', x'01', 1)`);
          return () => operation(backend);
        },
        (other, outcome, where) => {
          if (!outcome.error) expect(outcome.value, where).toEqual(result);
          expect(contents(other), where).toBe(outcome.error ? BEFORE : after);
        },
      ),
    );

    test('making the table commits or fails', () =>
      eachFailure(
        Database,
        (db) => {
          db.exec('DROP TABLE IF EXISTS sealpack');
          return () => sqliteBackend(db);
        },
        (other, { error }) => expect(error?.code ?? contents(other)).toBe(error ? 'ERR_STORAGE' : ''),
      ));
  });

  test("a write in the application's transaction goes with its rollback, and a final swap is refused there", async () => {
    const [db, other] = connections(Database, 'WAL');
    const backend = sqliteBackend(db);
    const finalSwap = () => backend.swap('n', 'b', undefined, NEW, undefined, { isFinal: true });
    db.exec('BEGIN');
    await backend.set('n', 'a', NEW);
    await expect(finalSwap()).rejects.toMatchObject({ code: 'ERR_USAGE' });
    expect([contents(db), contents(other)]).toEqual(['a=02', '']);
    db.exec('ROLLBACK');
    expect([await finalSwap(), contents(other)]).toEqual([true, 'b=02']);
  });

  test("after a busy statement of the application's own, a write commits or fails", async () => {
    const [db, other] = connections(Database, 'WAL');
    const backend = sqliteBackend(db);
    await backend.set('n', 'a', OLD);
    db.exec('CREATE TABLE own (id)');
    const insert = db.prepare('INSERT INTO own VALUES (1)');
    other.exec('BEGIN IMMEDIATE');
    expect(() => insert.run()).toThrow('locked');
    other.exec('COMMIT');

    const isWritten = await backend.set('n', 'a', NEW).then(
      () => true,
      () => false,
    );
    expect(contents(other)).toBe(isWritten ? 'a=02' : 'a=01');
    expect([...(await backend.get('n', 'a'))]).toEqual([isWritten ? 2 : 1]);
    insert.run();
    expect(other.prepare('SELECT id FROM own').all()).toHaveLength(1);
  });

  test("a write fails while one of the application's is unfinished, and does not undo it", async () => {
    const [db, other] = connections(Database, 'WAL');
    const backend = sqliteBackend(db);
    db.exec('CREATE TABLE own (id)');
    const insert = db.prepare(`INSERT INTO own VALUES ${Array(300).fill('(1)')} RETURNING id`);
    const rows = insert.iterate();
    rows.next();
    await expect(backend.set('n', 'a', NEW)).rejects.toThrow(/in progress|busy executing/);
    expect([...rows]).toHaveLength(299);
    expect(other.prepare('SELECT id FROM own').all()).toHaveLength(300);
  });

  test('a read works while the application iterates over a query', async () => {
    const db = new Database(':memory:');
    const backend = sqliteBackend(db);
    for (const key of ['a', 'b']) await backend.set('n', key, OLD);
    const query = db.prepare('SELECT id_hash FROM sealpack');
    const found = [];
    for (const { id_hash: key } of query.iterate()) found.push(...(await backend.get('n', key)));
    expect(found).toEqual([1, 1]);
  });
}
