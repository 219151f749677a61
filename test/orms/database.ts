import { randomUUID } from 'node:crypto';
import pg from 'pg';
import { afterAll, expect } from 'vitest';
import { CELL } from '../columns/fixtures.js';

/** An empty database for one test file. Its collation is not "C", as in most installations. */
export async function freshDatabase() {
  const name = `orms_${randomUUID().replaceAll('-', '')}`;
  const admin = new pg.Client({ connectionString: process.env.POSTGRES_URL });
  await admin.connect();
  await admin.query(`CREATE DATABASE ${name} TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'`);
  await admin.end();
  const url = Object.assign(new URL(process.env.POSTGRES_URL), { pathname: name }).href;
  const pool = new pg.Pool({ connectionString: url });
  afterAll(() => pool.end());
  const rows = async (sql, values) => (await pool.query(sql, values)).rows;

  return {
    url,
    pool,
    rows,
    /** Reads a column past the ORM. Each of its values must be NULL, or a cell that opens. */
    async stored(sealed, place = sealed.name) {
      const [table, column] = place.split('.');
      const cells = (await rows(`SELECT ${column} AS cell FROM ${table} ORDER BY id`)).map(
        ({ cell }) => cell,
      );
      for (const cell of cells) if (cell !== null) expect(cell).toMatch(CELL);
      return cells.map((cell) => sealed.openSync(cell));
    },
    async plan(sql, values) {
      return (await rows(`EXPLAIN ${sql}`, values)).map((row) => row['QUERY PLAN']).join('\n');
    },
  };
}

/** Passes if the action throws or rejects with ERR_USAGE. */
export const refuses = (action, message = /is encrypted/) =>
  expect((async () => action())()).rejects.toMatchObject({
    code: 'ERR_USAGE',
    message: expect.stringMatching(message),
  });

export const manyEmails = Array.from({ length: 2000 }, (_, index) => `user${index}@x`);
