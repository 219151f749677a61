import { generateDrizzleJson, generateMigration } from 'drizzle-kit/api';
import {
  and,
  asc,
  count,
  countDistinct,
  desc,
  eq,
  gt,
  ilike,
  inArray,
  isNotNull,
  isNull,
  like,
  max,
  ne,
  not,
  or,
  relations,
  sql,
} from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { alias, integer, pgTable, pgView, serial, text, unique, uniqueIndex } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import {
  matches,
  matchesAny,
  sealDatabase,
  sealedText,
  searchTerm,
} from '../../src/integrations/drizzle/index.js';
import { bothSearchKeys, columnNamed, emailColumn, rotated, search, tenancy } from '../columns/fixtures.js';
import { Box, rejects } from '../support/setup.js';
import { freshDatabase, manyEmails, refuses } from './database.js';

const [email, ssn, body] = [
  emailColumn(),
  columnNamed('users.ssn_cell'),
  columnNamed('posts.body', { search }),
];
const usersWith = (column) =>
  pgTable(
    'users',
    {
      id: serial().primaryKey(),
      name: text(),
      email: sealedText('email', column).notNull(),
      ssn: sealedText('ssn_cell', ssn),
    },
    (table) => [uniqueIndex('users_email').on(searchTerm(table.email))],
  );
const users = usersWith(email);
const posts = pgTable('posts', {
  id: serial().primaryKey(),
  authorId: integer(),
  body: sealedText('body', body).$defaultFn(() => 'untitled'),
});
const addresses = pgView('addresses').as((qb) => qb.select({ id: users.id, email: users.email }).from(users));
const schema = {
  users,
  posts,
  addresses,
  ofUsers: relations(users, ({ many }) => ({ posts: many(posts) })),
  ofPosts: relations(posts, ({ one }) => ({
    author: one(users, { fields: [posts.authorId], references: [users.id] }),
  })),
};

const { pool, rows, stored, plan } = await freshDatabase();
for (const statement of await generateMigration(generateDrizzleJson({}), generateDrizzleJson(schema)))
  await rows(statement);
const db = sealDatabase(drizzle(pool, { schema }));
const wholeTable = () => rows('SELECT xmin::text, * FROM users ORDER BY id');
const all = () => db.select().from(users);
const isAda = eq(users.id, 1);

beforeEach(async () => {
  await rows('TRUNCATE users, posts RESTART IDENTITY');
  await db.insert(users).values([
    { name: 'ada', email: 'Ada@x', ssn: '1' },
    { name: 'bob', email: 'bob@x' },
  ]);
  await db.insert(posts).values({ authorId: 1, body: 'first' });
});

describe('writes', () => {
  const added = ['Ada@x', 'bob@x', 'new@x'];
  const changed = ['new@x', 'bob@x'];
  const fresh = { email: 'new@x' };
  const placeholder = { email: sql.placeholder('email') };
  const insert = (values) => db.insert(users).values(values);
  test.each([
    ['insert', () => insert(fresh), added],
    ['a bulk insert', () => insert([fresh, { email: 'b' }]), [...added, 'b']],
    ['update', () => db.update(users).set(fresh).where(matches(users.email, 'ADA@x')), changed],
    [
      'update from',
      () => db.update(users).set(fresh).from(posts).where(eq(posts.authorId, users.id)),
      changed,
    ],
    [
      'an upsert by id',
      () => insert({ id: 1, email: 'b' }).onConflictDoUpdate({ target: users.id, set: fresh }),
      changed,
    ],
    [
      'an upsert with excluded',
      () =>
        insert({ id: 1, ...fresh }).onConflictDoUpdate({
          target: users.id,
          set: { email: sql`excluded.email` },
        }),
      changed,
    ],
    [
      'an upsert by the value',
      () => insert({ email: 'ADA@x' }).onConflictDoUpdate({ target: users.email, set: fresh }),
      changed,
    ],
    ['do nothing', () => insert([{ email: 'BOB@x' }, fresh]).onConflictDoNothing(), added],
    [
      'do nothing, by the value',
      () => insert([{ email: 'BOB@x' }, fresh]).onConflictDoNothing({ target: users.email }),
      added,
    ],
    ['a prepared insert', () => insert(placeholder).prepare('add').execute(fresh), added],
    [
      'a prepared update',
      () => db.update(users).set(placeholder).where(isAda).prepare('change').execute(fresh),
      changed,
    ],
    [
      'a nested transaction',
      () => db.transaction((tx) => tx.transaction((inner) => inner.insert(users).values(fresh))),
      added,
    ],
    [
      'an insert in WITH',
      () => {
        const made = db.$with('made').as(insert(fresh).returning());
        return db.with(made).select().from(made);
      },
      added,
    ],
    ['delete', () => db.delete(users).where(matches(users.email, 'BOB@x')), ['Ada@x']],
  ])('%s leaves only cells', async (_name, write, expected) => {
    await write();
    expect(await stored(email)).toEqual(expected);
  });

  test('a default function is sealed, and null stays NULL', async () => {
    await db.insert(posts).values([{}, { body: null }, { body: sql`null` }]);
    await db
      .insert(posts)
      .values({ body: sql.placeholder('body') })
      .prepare('post')
      .execute({ body: null });
    expect(await stored(body)).toEqual(['first', 'untitled', null, null, null]);
  });

  test.each(
    [
      [
        '',
        0,
        false,
        2n ** 70n,
        new Date(5),
        [1, [2]],
        { a: new Map([[1, 2]]) },
        new Box(1, 'x'),
        Buffer.from('a'),
      ],
    ]
      .flat(1)
      .map((value) => [value]),
  )('%o keeps its type', async (value) => {
    await db.update(users).set({ ssn: value }).where(isAda);
    await insert({ ...fresh, ssn: value });
    expect(await stored(ssn)).toStrictEqual([value, null, value]);
    expect((await db.query.posts.findFirst({ with: { author: true } })).author.ssn).toStrictEqual(value);
  });

  test.each([
    ['SQL in an insert', () => insert({ email: sql`${'plain'}` })],
    ['SQL in an update', () => db.update(users).set({ email: sql`lower(${users.name})` })],
    ['another column', () => db.update(users).set({ email: users.name })],
    ['a subquery', () => db.update(users).set({ ssn: sql`(${db.select({ id: posts.id }).from(posts)})` })],
    [
      'another excluded column',
      () =>
        insert({ id: 1, ...fresh }).onConflictDoUpdate({
          target: users.id,
          set: { email: sql`excluded.name` },
        }),
    ],
    ['an insert from a select', () => db.insert(users).select(sql`select 9, 'n', 'plain', null`)],
    ['SQL in a transaction', () => db.transaction((tx) => tx.insert(users).values({ email: sql`'plain'` }))],
    ['a database that is not sealed', () => drizzle(pool).insert(users).values(fresh), /sealDatabase/],
    [
      'a conflict on a column without search',
      () => insert(fresh).onConflictDoNothing({ target: users.ssn }),
      /never conflict/,
    ],
  ])('%s is refused', async (_name, write, message) => {
    const before = await wholeTable();
    await refuses(write, message);
    expect(await wholeTable()).toEqual(before);
  });
});

test('SQL in a database that is not sealed is not seen, and the CHECK stops it', async () => {
  const write = () =>
    drizzle(pool)
      .insert(posts)
      .values({ body: sql`'plain'` });
  await rows("ALTER TABLE posts ADD CONSTRAINT is_sealed CHECK (substr(body, 33, 5) = 'nKJzc')");
  const refusal = await write().catch((error) => error);
  await rows('ALTER TABLE posts DROP CONSTRAINT is_sealed');
  expect(refusal.cause).toMatchObject({ constraint: 'is_sealed' });
  await write();
  expect(await rows('SELECT body FROM posts WHERE id > 1')).toEqual([{ body: 'plain' }]);
});

describe('reads', () => {
  const first = ([row]) => row;
  const writer = alias(users, 'writer');
  const pick = { email: users.email };
  test.each([
    ['select', async () => first(await all().where(isAda)).email],
    ['a nested selection', async () => first(await db.select({ a: pick }).from(users).where(isAda)).a.email],
    [
      'a join on an alias',
      async () =>
        first(await db.select().from(posts).leftJoin(writer, eq(writer.id, posts.authorId))).writer.email,
    ],
    ['a subquery', async () => first(await db.select().from(all().where(isAda).as('sub'))).email],
    [
      'a view',
      async () => first(await db.select().from(addresses).where(matches(addresses.email, 'ada@x'))).email,
    ],
    ['union all', async () => first(await all().where(isAda).unionAll(all().where(isAda))).email],
    [
      'distinct on another column',
      async () => first(await db.selectDistinctOn([users.id], pick).from(users).where(isAda)).email,
    ],
    [
      'findFirst',
      async () => (await db.query.users.findFirst({ where: isAda, columns: { email: true } })).email,
    ],
    [
      'nested relations',
      async () =>
        (await db.query.users.findFirst({ where: isAda, with: { posts: { with: { author: true } } } }))
          .posts[0].author.email,
    ],
    [
      "an update's returning",
      async () => first(await db.update(users).set({ name: 'n' }).where(isAda).returning()).email,
    ],
    ["a delete's returning", async () => first(await db.delete(users).where(isAda).returning(pick)).email],
  ])('%s decrypts', async (_name, read) => {
    expect(await read()).toBe('Ada@x');
  });

  test('plaintext and a cell of another column are errors', async () => {
    await rows("UPDATE users SET ssn_cell = CASE id WHEN 1 THEN 'plain' ELSE email END");
    await rejects(all().where(isAda), 'ERR_MALFORMED');
    await rejects(all().where(not(isAda)), 'ERR_AUTHENTICATION');
  });
});

describe('searches', () => {
  test.each([
    ['matches', (table) => matches(table.email, 'ADA@X'), [1]],
    ['a missing value', (table) => matches(table.email, 'nobody'), []],
    ['matchesAny', (table) => matchesAny(table.email, ['ada@x', 'BOB@x', 'nobody']), [1, 2]],
    ['an empty matchesAny', (table) => matchesAny(table.email, []), []],
    ['not', (table) => not(matches(table.email, 'ada@x')), [2]],
    [
      'and, or',
      (table) => or(and(matches(table.email, 'ada@x'), isNull(table.ssn)), matches(table.email, 'bob@x')),
      [2],
    ],
    ['isNotNull without search', (table) => isNotNull(table.ssn), [1]],
  ])('%s finds its rows', async (_name, where, ids) => {
    const idsOf = (found) => found.map(({ id }) => id).sort();
    expect(idsOf(await all().where(where(users)))).toEqual(ids);
    expect(idsOf(await db.query.users.findMany({ where, with: { posts: true } }))).toEqual(ids);
    expect(idsOf(await db.query.users.findMany({ where: where(users) }))).toEqual(ids);
    expect(await db.$count(users, where(users))).toBe(ids.length);
  });

  test('a search works inside a relation, and in a prepared statement', async () => {
    const withPosts = (value) =>
      db.query.users.findFirst({
        where: isAda,
        with: { posts: { where: (table) => matches(table.body, value) } },
      });
    expect([(await withPosts('FIRST')).posts.length, (await withPosts('other')).posts.length]).toEqual([
      1, 0,
    ]);
    const byOne = all()
      .where(matches(users.email, sql.placeholder('e')))
      .prepare('one');
    const bySome = all()
      .where(matchesAny(users.email, sql.placeholder('e')))
      .prepare('some');
    expect(await byOne.execute({ e: 'BOB@x' })).toMatchObject([{ id: 2 }]);
    expect(await bySome.execute({ e: ['ada@x'] })).toMatchObject([{ id: 1 }]);
    expect(await db.select({ n: count(users.ssn) }).from(users)).toEqual([{ n: 1 }]);
  });

  test.each([
    ['eq', () => all().where(eq(users.email, 'Ada@x'))],
    ['ne in a delete', () => db.delete(users).where(ne(users.email, 'Ada@x'))],
    ['inArray', () => all().where(inArray(users.email, ['Ada@x']))],
    ['like', () => all().where(like(users.email, 'A%'))],
    [
      'gt with a placeholder',
      () =>
        all()
          .where(gt(users.email, sql.placeholder('e')))
          .prepare('gt'),
    ],
    ['a template', () => all().where(sql`'a' = ${users.email}`)],
    ['a join condition', () => all().innerJoin(posts, eq(users.name, posts.body))],
    ['orderBy', () => all().orderBy(users.email)],
    ['a second orderBy', () => all().orderBy(users.id, desc(users.email))],
    ['groupBy', () => db.select({ n: count() }).from(users).groupBy(users.email)],
    ['distinct', () => db.selectDistinct({ email: users.email }).from(users)],
    ['distinct on', () => db.selectDistinctOn([users.email]).from(users)],
    ['union', () => all().union(all())],
    ['max', () => db.select({ last: max(users.email) }).from(users)],
    ['countDistinct', () => db.select({ n: countDistinct(users.email) }).from(users)],
    [
      "a subquery's column",
      () => ((sub) => db.select().from(sub).where(eq(sub.email, 'a')))(all().as('sub')),
    ],
    ['a relational where', () => db.query.users.findMany({ where: (table) => eq(table.email, 'Ada@x') })],
    ['a relational orderBy', () => db.query.users.findMany({ orderBy: asc(users.email) })],
    [
      'a nested where',
      () => db.query.users.findMany({ with: { posts: { where: ilike(posts.body, 'f%') } } }),
    ],
    [
      'a nested orderBy',
      () => db.query.users.findMany({ with: { posts: { orderBy: (table) => table.body } } }),
    ],
    ['extras', () => db.query.users.findMany({ extras: { upper: sql`upper(${users.email})`.as('upper') } })],
    ['matches without search', () => matches(users.ssn, '1'), /search option/],
    ['matches on a plain column', () => matches(users.name, 'ada'), /sealedText/],
    ['matches without a value', () => matches(users.email, undefined), /isNull/],
  ])('%s is refused', (_name, query, message) => refuses(query, message));

  test('a search uses the index that drizzle-kit made', async () => {
    await db.insert(users).values(manyEmails.map((each) => ({ email: each })));
    await rows('ANALYZE users');
    const query = all().where(matches(users.email, 'user7@x')).toSQL();
    expect(await plan(query.sql, query.params)).toMatch(/Index Scan (?:using|on) users_email/);
  });

  test('UNIQUE holds across a rotation of the data key', async () => {
    const later = usersWith(emailColumn({ serializer: rotated }));
    await expect(db.insert(later).values({ email: 'ADA@x' })).rejects.toMatchObject({
      cause: { code: '23505' },
    });
  });

  test.each([
    ['readPlaintext', { readPlaintext: true }],
    ['two search keys', { search: { ...search, keys: bothSearchKeys } }],
  ])('with %s, a search finds all rows and an upsert is refused', async (_name, options) => {
    const table = usersWith(emailColumn(options));
    const odd = 'n"e\\w,{@x';
    if (options.readPlaintext) await rows('INSERT INTO users (email) VALUES ($1)', [odd]);
    else await db.insert(table).values({ email: odd });
    const found = await db
      .select()
      .from(table)
      .where(matchesAny(table.email, ['ada@x', odd.toUpperCase()]))
      .orderBy(table.id);
    expect(found).toMatchObject([{ email: 'Ada@x' }, { email: odd }]);
    await refuses(
      () => db.insert(table).values({ email: odd }).onConflictDoNothing({ target: table.email }),
      /could miss/,
    );
  });
});

test.each([
  ['a primary key', (column) => column.primaryKey(), /primary or foreign key/],
  ['a default', (column) => column.default('plain'), /database makes/],
  [
    'a default function that gives SQL',
    (column) => column.$defaultFn(() => sql`'plain'`),
    /what SQL puts in it/,
  ],
  ['unique()', (column) => column.unique(), /searchTerm/],
  [
    'a unique constraint',
    (column) => column,
    /searchTerm/,
    (table) => [unique().on(table.name, table.email)],
  ],
  ['an array', (column) => column.array(), /array/],
])('a column with %s is refused', (_name, declare, message, constraints) => {
  const table = pgTable('users', { name: text(), email: declare(sealedText('email', email)) }, constraints);
  return refuses(() => db.insert(table).values({ name: 'n' }), message);
});

test("a tenant's keys work once they are loaded", async () => {
  const { tenants, current, options } = tenancy();
  const table = usersWith(emailColumn(options));
  const find = db
    .select({ id: table.id, email: table.email })
    .from(table)
    .where(matches(table.email, sql.placeholder('e')))
    .prepare('tenant');
  await refuses(() => db.insert(table).values({ email: 'a' }), /tenants\.load/);
  for (const [tenant, id] of [
    ['acme', 3],
    ['bolt', 4],
  ]) {
    await tenants.load((current.tenant = tenant), { create: true });
    await db.insert(table).values({ email: 'a' });
    expect(await find.execute({ e: 'A' })).toEqual([{ id, email: 'a' }]);
  }
  await tenants.load((current.tenant = 'without keys'));
  expect(await find.execute({ e: 'a' })).toEqual([]);
});

test('a prepared statement with its values in it works for the tenant that runs it', async () => {
  const { tenants, current, options } = tenancy();
  const column = emailColumn(options);
  const table = usersWith(column);
  await tenants.load((current.tenant = 'preparer'), { create: true });
  const add = db.insert(table).values({ email: 'a' }).prepare('add literal');
  const change = db.update(table).set({ email: 'b' }).where(matches(table.email, 'A')).prepare('set literal');
  const find = db
    .select({ id: table.id })
    .from(table)
    .where(matchesAny(table.email, ['B']))
    .prepare('find literal');
  for (const [tenant, id] of [
    ['acme', 3],
    ['bolt', 4],
  ]) {
    await tenants.load((current.tenant = tenant), { create: true });
    const held = async () =>
      column.open((await rows('SELECT email FROM users WHERE id = $1', [id]))[0].email);
    await add.execute();
    expect(await held()).toBe('a');
    await change.execute();
    expect(await held()).toBe('b');
    expect(await find.execute()).toEqual([{ id }]);
  }
});

test('a search works with its parameters in the text, and in a database that is not sealed', async () => {
  const bob = matches(users.email, 'BOB@x');
  expect(await drizzle(pool).select().from(users).where(bob)).toMatchObject([{ id: 2 }]);
  expect(await all().where(sql`${bob}`.inlineParams())).toMatchObject([{ id: 2 }]);
});
