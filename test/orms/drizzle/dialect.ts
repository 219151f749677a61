// What differs between the databases and between Drizzle 0.45 and 1.0, so that one suite runs on each pair.
import { createRequire } from 'node:module';
import { createClient } from '@libsql/client';
import * as orm from 'drizzle-orm';
import { afterAll } from 'vitest';
import {
  sealedMysqlText,
  sealedSqliteText,
  sealedText,
  searchTerm,
} from '../../../src/integrations/drizzle/index.js';
import { kind, otherVersions } from '../database.js';

export const isVersion1 = otherVersions;
const { defineRelations, relations: relationsOf } = { ...orm };

const DIALECTS = {
  async postgres() {
    const core = await import('drizzle-orm/pg-core');
    const { drizzle } = await import('drizzle-orm/node-postgres');
    const id = () => core.serial().primaryKey();
    return {
      core,
      drizzle,
      id,
      table: core.pgTable,
      view: core.pgView,
      integer: core.integer,
      encrypted: sealedText,
    };
  },
  async sqlite() {
    const core = await import('drizzle-orm/sqlite-core');
    const { drizzle } = await import('drizzle-orm/libsql');
    const id = () => core.integer().primaryKey();
    return {
      core,
      drizzle,
      id,
      table: core.sqliteTable,
      view: core.sqliteView,
      integer: core.integer,
      encrypted: sealedSqliteText,
    };
  },
  async mysql() {
    const core = await import('drizzle-orm/mysql-core');
    const { drizzle } = await import('drizzle-orm/mysql2');
    const id = () => core.int().autoincrement().primaryKey();
    return {
      core,
      drizzle,
      id,
      table: core.mysqlTable,
      view: core.mysqlView,
      integer: core.int,
      encrypted: sealedMysqlText,
    };
  },
};
export const { core, drizzle, id, table, view, integer, encrypted } = await DIALECTS[kind]();

/** The statements with which drizzle-kit creates a schema. */
export async function creationOf(schema) {
  const kit = await import(
    createRequire(new URL(isVersion1 ? '../other-versions/' : '../', import.meta.url)).resolve(
      isVersion1 ? `drizzle-kit/payload/${kind}` : 'drizzle-kit/api',
    )
  );
  const infix = isVersion1 ? '' : { postgres: '', sqlite: 'SQLite', mysql: 'MySQL' }[kind];
  const snapshot = kit[`generate${infix}DrizzleJson`];
  return kit[`generate${infix}Migration`](await snapshot({}), await snapshot(schema));
}

/** The options of `drizzle()` for relational queries on users and their posts. */
export function relating(schema) {
  const { users, posts } = schema;
  if (isVersion1) {
    const relations = defineRelations(schema, (r) => ({
      users: { posts: r.many.posts() },
      posts: { author: r.one.users({ from: r.posts.authorId, to: r.users.id }) },
    }));
    return { relations };
  }
  const ofUsers = relationsOf(users, ({ many }) => ({ posts: many(posts) }));
  const ofPosts = relationsOf(posts, ({ one }) => ({
    author: one(users, { fields: [posts.authorId], references: [users.id] }),
  }));
  return { schema: { ...schema, ofUsers, ofPosts }, mode: 'default' };
}

/** The `where` of a relational query, from a function of the table. */
export const filter = (where) => (isVersion1 ? { RAW: where } : where);

export function clientOf({ pool, url }) {
  if (kind !== 'sqlite') return pool;
  const client = createClient({ url });
  afterAll(() => client.close());
  return client;
}

/** On SQLite, drizzle-kit 0.31 cuts an index's expression at each comma, so it is given the pieces. */
export const blindIndexOn = (column) =>
  kind === 'sqlite' && !isVersion1
    ? [orm.sql`substr(${column}`, orm.sql`1`, orm.sql`32)`]
    : [searchTerm(column)];
