import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Libsql from 'libsql';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { afterAll, expect, inject, onTestFinished, vi } from 'vitest';
import { CELL } from '../columns/fixtures.js';

/** The database of this run: 'postgres', 'sqlite' or 'mysql', which is MariaDB. See vitest.config.ts. */
export const kind = inject('database');
/** Whether this run has TypeORM 0.3 and Drizzle 1, in place of TypeORM 1 and Drizzle 0.45. */
export const otherVersions = inject('otherVersions');

const urlOf = (server, name) => Object.assign(new URL(server), { pathname: name }).href;

const CREATE = {
  // The collation is not "C", as in most installations.
  async postgres(name) {
    const admin = new pg.Client({ connectionString: process.env.POSTGRES_URL });
    await admin.connect();
    await admin.query(`CREATE DATABASE ${name} TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'`);
    await admin.end();
    const url = urlOf(process.env.POSTGRES_URL, name);
    const pool = new pg.Pool({ connectionString: url });
    afterAll(() => pool.end());
    const rows = async (sql, values) => (await pool.query(sql, values)).rows;
    return { url, pool, rows, exec: rows, explain: 'EXPLAIN' };
  },

  sqlite(name, Sqlite = Libsql) {
    const folder = mkdtempSync(join(tmpdir(), 'sealpack-orms-'));
    const file = join(folder, `${name}.db`);
    const pool = new Sqlite(file, { timeout: 5000 });
    pool.exec('PRAGMA journal_mode = WAL');
    afterAll(() => {
      pool.close();
      rmSync(folder, { recursive: true });
    });
    const exec = async (sql) => void pool.exec(sql);
    async function rows(sql, values = []) {
      const statement = pool.prepare(sql);
      return Sqlite === Libsql || statement.reader ? statement.all(values) : statement.run(values);
    }
    return { url: `file:${file}`, file, pool, rows, exec, explain: 'EXPLAIN QUERY PLAN' };
  },

  // The collation is the server's default, which ignores case and trailing spaces.
  async mysql(name) {
    const admin = await mysql.createConnection(process.env.MYSQL_URL);
    await admin.query(`CREATE DATABASE ${name}`);
    await admin.end();
    const url = urlOf(process.env.MYSQL_URL, name);
    const pool = mysql.createPool({ uri: url, multipleStatements: true });
    afterAll(() => pool.end());
    const rows = async (sql, values) => (await pool.query(sql, values))[0];
    return { url, pool, rows, exec: rows, explain: 'EXPLAIN' };
  },
};

/**
 * An empty database for one test file, with a client that goes past the ORM: `pool` is pg's, libsql's or mysql2's.
 * `rows` runs one statement, with the database's own placeholders, and `exec` runs several.
 */
export async function freshDatabase(which = kind, sqliteDriver) {
  const name = `orms_${randomUUID().replaceAll('-', '')}`;
  const { explain, ...database } = await CREATE[which](name, sqliteDriver);
  const { rows } = database;

  return {
    ...database,
    name,
    /** Reads a column past the ORM. Each of its values must be NULL, or a cell that opens. */
    async stored(sealed, place = sealed.name) {
      const [table, column] = place.split('.');
      const cells = (await rows(`SELECT ${column} AS cell FROM ${table} ORDER BY id`)).map(
        ({ cell }) => cell,
      );
      for (const cell of cells) if (cell !== null) expect(cell).toMatch(CELL);
      return cells.map((cell) => sealed.openSync(cell));
    },
    /** The plan as text, which names the indexes that the query uses. */
    async plan(sql, values) {
      const steps = await rows(`${explain} ${sql}`, values);
      return steps.map((step) => step['QUERY PLAN'] ?? step.detail ?? `${step.type} ${step.key}`).join('\n');
    },
  };
}

/** Passes if the action throws or rejects with ERR_USAGE. */
export const refuses = (action, message = /is encrypted/) =>
  expect((async () => action())()).rejects.toMatchObject({
    code: 'ERR_USAGE',
    message: expect.stringMatching(message),
  });

/** Returns a function that lists this test's warnings. */
export function captureWarnings() {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  return () => warn.mock.calls.map(([message, { code }]) => `${code}: ${message}`);
}

export const manyEmails = Array.from({ length: 2000 }, (_, index) => `user${index}@x`);
