// Data sources on this run's database, for the TypeORM test files.
import { DataSource } from 'typeorm';
import { expect, onTestFinished } from 'vitest';
import Sqlite from '../servers/node_modules/better-sqlite3/lib/index.js';
import { freshDatabase, kind } from './database.js';

export async function freshSources() {
  // Two builds of SQLite in one process would not see each other's locks.
  const database = await freshDatabase(kind, Sqlite);
  const { url, file } = database;
  const connection = {
    postgres: { type: 'postgres', url },
    sqlite: { type: 'better-sqlite3', driver: Sqlite, database: file },
    mysql: { type: 'mariadb', url },
  }[kind];
  const sourceOf = (entities, options) =>
    new DataSource({ ...connection, entities, synchronize: true, ...options }).initialize();
  /** One that ends with the test. */
  async function ownSource(entities, options) {
    const own = await sourceOf(entities, options);
    onTestFinished(() => own.isInitialized && own.destroy());
    return own;
  }
  return { database, connection, sourceOf, ownSource };
}

export const isDuplicate = (write) => expect(write).rejects.toThrow(/duplicate|UNIQUE constraint/i);

/** The arguments, if the condition holds: for the cases that only some pairs have. */
export const when = (condition, ...cases) => (condition ? cases : []);
