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
  sql,
} from 'drizzle-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import {
  columnsOf,
  matches,
  matchesAny,
  sealDatabase,
  sealedText,
} from '../../src/integrations/drizzle/index.js';
import { Keyring, generateKey } from '../../src/index.js';
import {
  bothSearchKeys,
  columnNamed,
  emailColumn,
  rotated,
  search,
  searchKey,
  tenancy,
} from '../columns/fixtures.js';
import { Box, rejects } from '../support/setup.js';
import { captureWarnings, freshDatabase, kind, manyEmails, refuses } from './database.js';
import {
  blindIndexOn,
  clientOf,
  core,
  creationOf,
  drizzle,
  encrypted,
  filter,
  id as idColumn,
  integer,
  isVersion1,
  relating,
  table as tableOf,
  view,
} from './drizzle/dialect.js';
import { planOf } from './query-plan.js';

const { alias, text, unique, uniqueIndex } = core;
const when = (applies, ...cases) => (applies ? cases : []);
const [isPostgres, isMysql] = [kind === 'postgres', kind === 'mysql'];

const [email, ssn, body] = [
  emailColumn(),
  columnNamed('users.ssn_cell'),
  columnNamed('posts.body', { search }),
];
const usersWith = (column) =>
  tableOf(
    'users',
    {
      id: idColumn(),
      name: text(),
      email: encrypted('email', column).notNull(),
      ssn: encrypted('ssn_cell', ssn),
    },
    (table) => [uniqueIndex('users_email').on(...blindIndexOn(table.email))],
  );
const users = usersWith(email);
const posts = tableOf('posts', {
  id: idColumn(),
  authorId: integer(),
  body: encrypted('body', body).$defaultFn(() => 'untitled'),
});
const addresses = view('addresses').as((qb) => qb.select({ id: users.id, email: users.email }).from(users));
const outbox = tableOf('outbox', { id: idColumn(), email: text() });
const schema = { users, posts, outbox };

const database = await freshDatabase();
const { pool, rows, exec, stored } = database;
for (const statement of await creationOf({ ...schema, addresses })) await exec(statement);
const client = clientOf(database);
const unsealed = (options) => drizzle({ client, ...options });
const db = sealDatabase(unsealed(relating(schema)));
/** Drizzle's queries with relations need a lateral join, which MariaDB lacks. */
const hasRelations = !isMysql;
const wholeTable = () => rows('SELECT * FROM users ORDER BY id');
const all = () => db.select().from(users);
const isAda = eq(users.id, 1);
const ofAda = filter((table) => eq(table.id, 1));
const prepared = (query, name) => (isPostgres ? query.prepare(name) : query.prepare());
const upsert = (query, target, set) =>
  isMysql ? query.onDuplicateKeyUpdate({ set }) : query.onConflictDoUpdate({ target, set });
/** MySQL can name no target. */
const insertNew = (table, values, target) =>
  isMysql
    ? db.insert(table).ignore().values(values)
    : db.insert(table).values(values).onConflictDoNothing({ target });
const incoming = (name) => sql.raw(isMysql ? `values(${name})` : `excluded.${name}`);
const EMPTYING = { postgres: 'TRUNCATE # RESTART IDENTITY;', sqlite: 'DELETE FROM #;', mysql: 'TRUNCATE #;' };

beforeEach(async () => {
  await exec(
    Object.keys(schema)
      .map((name) => EMPTYING[kind].replace('#', name))
      .join(''),
  );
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
    ...when(!isMysql, [
      'update from',
      () => db.update(users).set(fresh).from(posts).where(eq(posts.authorId, users.id)),
      changed,
    ]),
    ['an upsert by id', () => upsert(insert({ id: 1, email: 'b' }), users.id, fresh), changed],
    [
      'an upsert with the new row',
      () => upsert(insert({ id: 1, ...fresh }), users.id, { email: incoming('email') }),
      changed,
    ],
    ...when(isMysql, [
      'an upsert with values(column)',
      () => upsert(insert({ id: 1, ...fresh }), users.id, { email: sql`values(${users.email})` }),
      changed,
    ]),
    ['an upsert by the value', () => upsert(insert({ email: 'ADA@x' }), [users.email], fresh), changed],
    ['do nothing', () => insertNew(users, [{ email: 'BOB@x' }, fresh]), added],
    ['do nothing, by the value', () => insertNew(users, [{ email: 'BOB@x' }, fresh], users.email), added],
    ['a prepared insert', () => prepared(insert(placeholder), 'add').execute(fresh), added],
    [
      'a prepared update',
      () => prepared(db.update(users).set(placeholder).where(isAda), 'change').execute(fresh),
      changed,
    ],
    ...when(kind === 'sqlite', ['a batch', () => db.batch([insert(fresh), all()]), added]),
    [
      'a nested transaction',
      () => db.transaction((tx) => tx.transaction((inner) => inner.insert(users).values(fresh))),
      added,
    ],
    ...when(isPostgres, [
      'an insert in WITH',
      () => {
        const made = db.$with('made').as(insert(fresh).returning());
        return db.with(made).select().from(made);
      },
      added,
    ]),
    ['delete', () => db.delete(users).where(matches(users.email, 'BOB@x')), ['Ada@x']],
  ])('%s leaves only cells', async (_name, write, expected) => {
    await write();
    expect(await stored(email)).toEqual(expected);
  });

  test('a default function is sealed, and null stays NULL', async () => {
    await db.insert(posts).values([{}, { body: null }, { body: sql`null` }]);
    await prepared(db.insert(posts).values({ body: sql.placeholder('body') }), 'post').execute({
      body: null,
    });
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
    expect((await db.query.users.findFirst({ where: ofAda })).ssn).toStrictEqual(value);
  });

  test.each([
    ['SQL in an insert', () => insert({ email: sql`${'plain'}` })],
    ['SQL in an update', () => db.update(users).set({ email: sql`lower(${users.name})` })],
    ['another column', () => db.update(users).set({ email: users.name })],
    ['a subquery', () => db.update(users).set({ ssn: sql`(${db.select({ id: posts.id }).from(posts)})` })],
    [
      "another of the new row's columns",
      () => upsert(insert({ id: 1, ...fresh }), users.id, { email: incoming('name') }),
    ],
    ['an insert from a select', () => db.insert(users).select(sql`select 9, 'n', 'plain', null`)],
    ['SQL in a transaction', () => db.transaction((tx) => tx.insert(users).values({ email: sql`'plain'` }))],
    ['a database that is not sealed', () => unsealed().insert(users).values(fresh), /sealDatabase/],
    ...when(!isMysql, [
      'a conflict on a column without search',
      () => insertNew(users, fresh, users.ssn),
      /never conflict/,
    ]),
  ])('%s is refused', async (_name, write, message) => {
    const before = await wholeTable();
    await refuses(write, message);
    expect(await wholeTable()).toEqual(before);
  });
});

test('SQL in a database that is not sealed is not seen', async () => {
  await unsealed()
    .insert(posts)
    .values({ body: sql`'plain'` });
  expect(await rows('SELECT body FROM posts WHERE id > 1')).toEqual([{ body: 'plain' }]);
});

test('the CHECK that drizzle-kit makes stops that write', async () => {
  const notes = tableOf('notes', { id: idColumn(), body: encrypted('body', body) }, () => [
    core.check('is_sealed', sql`substr(body, 33, 5) = 'nKJzc'`),
  ]);
  for (const statement of await creationOf({ notes })) await exec(statement);
  await db.insert(notes).values({ body: 'value' });
  const refusal = await unsealed()
    .insert(notes)
    .values({ body: sql`'plain'` })
    .catch((error) => error);
  expect(refusal.cause.message).toContain('is_sealed');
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
    ...when(isPostgres, [
      'distinct on another column',
      async () => first(await db.selectDistinctOn([users.id], pick).from(users).where(isAda)).email,
    ]),
    [
      'findFirst',
      async () => (await db.query.users.findFirst({ where: ofAda, columns: { email: true } })).email,
    ],
    ...when(hasRelations, [
      'nested relations',
      async () =>
        (await db.query.users.findFirst({ where: ofAda, with: { posts: { with: { author: true } } } }))
          .posts[0].author.email,
    ]),
    ...when(
      !isMysql,
      [
        "an update's returning",
        async () => first(await db.update(users).set({ name: 'n' }).where(isAda).returning()).email,
      ],
      ["a delete's returning", async () => first(await db.delete(users).where(isAda).returning(pick)).email],
    ),
    ...when(
      isVersion1,
      [
        'a renamed column',
        async () =>
          first(
            await db
              .select({ a: users.email.as('b') })
              .from(users)
              .where(isAda),
          ).a,
      ],
      [
        'a compiled mapper',
        async () =>
          first(
            await sealDatabase(unsealed({ jit: true }))
              .select()
              .from(users)
              .where(isAda),
          ).email,
      ],
    ),
  ])('%s decrypts', async (_name, read) => {
    expect(await read()).toBe('Ada@x');
  });

  test('plaintext and a cell of another column are errors', async () => {
    await exec("UPDATE users SET ssn_cell = CASE id WHEN 1 THEN 'plain' ELSE email END");
    await rejects(all().where(isAda), 'ERR_MALFORMED');
    await rejects(all().where(not(isAda)), 'ERR_AUTHENTICATION');
  });
});

test('an insert from a select copies cells into a plain column, and warns', async () => {
  const warnings = captureWarnings();
  await db.insert(outbox).select(db.select({ id: users.id, email: users.email }).from(users));
  expect(await stored(email, 'outbox.email')).toEqual(await stored(email));
  expect(warnings()).toEqual([expect.stringMatching(/^SEALPACK_CIPHERTEXT_COPIED.*users.email/)]);
});

describe('searches', () => {
  test('the opposite of an empty matchesAny includes NULL, as with inArray', async () => {
    await exec('DELETE FROM posts; INSERT INTO posts (id) VALUES (9)');
    expect(await db.$count(posts, not(matchesAny(posts.body, [])))).toBe(1);
    expect(await db.$count(posts, not(matchesAny(posts.body, ['a'])))).toBe(0);
  });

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
    const related = hasRelations ? { posts: true } : {};
    expect(idsOf(await db.query.users.findMany({ where: filter(where), with: related }))).toEqual(ids);
    if (!isVersion1) expect(idsOf(await db.query.users.findMany({ where: where(users) }))).toEqual(ids);
    expect(await db.$count(users, where(users))).toBe(ids.length);
  });

  test('a search works inside a relation', async () => {
    const withPosts = (value) =>
      db.query.users.findFirst({
        where: ofAda,
        with: { posts: { where: filter((table) => matches(table.body, value)) } },
      });
    expect(withPosts('FIRST').toSQL().params.join()).toContain(body.searchTermsSync('first')[0]);
    if (hasRelations)
      expect([(await withPosts('FIRST')).posts.length, (await withPosts('other')).posts.length]).toEqual([
        1, 0,
      ]);
  });

  test('a search works in a prepared statement', async () => {
    const byOne = prepared(all().where(matches(users.email, sql.placeholder('e'))), 'one');
    const bySome = prepared(all().where(matchesAny(users.email, sql.placeholder('e'))), 'some');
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
          .prepare(),
    ],
    ['a template', () => all().where(sql`'a' = ${users.email}`)],
    ['a join condition', () => all().innerJoin(posts, eq(users.name, posts.body))],
    ['orderBy', () => all().orderBy(users.email)],
    ['a second orderBy', () => all().orderBy(users.id, desc(users.email))],
    ['groupBy', () => db.select({ n: count() }).from(users).groupBy(users.email)],
    ['distinct', () => db.selectDistinct({ email: users.email }).from(users)],
    ...when(isPostgres, ['distinct on', () => db.selectDistinctOn([users.email]).from(users)]),
    ['union', () => all().union(all())],
    ...['union', 'except', 'intersect', 'unionAll'].map((operator) => [
      `${operator} of a plain and an encrypted column`,
      () =>
        db
          .select({ a: outbox.email })
          .from(outbox)
          [operator](db.select({ a: users.email }).from(users)),
    ]),
    [
      'except of an expression and an encrypted column',
      () =>
        db
          .select({ a: sql`'a'` })
          .from(outbox)
          .except(db.select({ a: users.email }).from(users)),
    ],
    ['max', () => db.select({ last: max(users.email) }).from(users)],
    ['countDistinct', () => db.select({ n: countDistinct(users.email) }).from(users)],
    [
      "a subquery's column",
      () => ((sub) => db.select().from(sub).where(eq(sub.email, 'a')))(all().as('sub')),
    ],
    [
      'a relational where',
      () =>
        db.query.users.findMany({
          where: isVersion1 ? { email: 'Ada@x' } : (table) => eq(table.email, 'Ada@x'),
        }),
    ],
    [
      'a relational orderBy',
      () => db.query.users.findMany({ orderBy: isVersion1 ? { email: 'asc' } : asc(users.email) }),
    ],
    [
      'a nested where',
      () =>
        db.query.users.findMany({ with: { posts: { where: filter((table) => ilike(table.body, 'f%')) } } }),
    ],
    [
      'a nested orderBy',
      () => db.query.users.findMany({ with: { posts: { orderBy: (table) => table.body } } }),
    ],
    ['extras', () => db.query.users.findMany({ extras: { upper: sql`upper(${users.email})`.as('upper') } })],
    ...when(
      isVersion1,
      [
        'a filter through a relation',
        () => db.query.posts.findMany({ where: { author: { email: { in: ['a'] } } } }),
      ],
      [
        'orderBy a renamed column',
        () => ((a) => db.select({ a }).from(users).orderBy(a))(users.email.as('b')),
      ],
    ),
    ...when(isVersion1 && isPostgres, [
      'a tagged query',
      () => db.dialect['_sqlToQuery'](eq(users.email, sql`'a'`)),
    ]),
    ['matches without search', () => matches(users.ssn, '1'), /search option/],
    ['matches on a plain column', () => matches(users.name, 'ada'), /sealedText/],
    ['matches without a value', () => matches(users.email, undefined), /isNull/],
  ])('%s is refused', (_name, query, message) => refuses(query, message));

  test('a search uses the index that drizzle-kit made', async () => {
    await db.insert(users).values(manyEmails.map((each) => ({ email: each })));
    await exec(isMysql ? 'ANALYZE TABLE users' : 'ANALYZE users');
    const query = all().where(matches(users.email, 'user7@x')).toSQL();
    expect(await planOf(database, query.sql, query.params)).toMatch(
      /(?:Index Scan (?:using|on)|SEARCH .*INDEX|range) users_email/,
    );
    expect(await db.$count(users, matchesAny(users.email, manyEmails))).toBe(manyEmails.length);
  });

  test('UNIQUE holds across a rotation of the data key', async () => {
    const later = usersWith(emailColumn({ serializer: rotated }));
    await expect(db.insert(later).values({ email: 'ADA@x' })).rejects.toMatchObject({
      cause: { message: expect.stringMatching(/unique|duplicate/i) },
    });
  });

  test.each([
    ['readPlaintext', { readPlaintext: true }],
    [
      'five search keys',
      {
        search: {
          ...search,
          keys: new Keyring([...[...'abcd'].map((name) => generateKey(name)), searchKey]),
        },
      },
    ],
    ['two search keys', { search: { ...search, keys: bothSearchKeys } }],
  ])('with %s, a search finds all rows and an upsert is refused', async (_name, options) => {
    const table = usersWith(emailColumn(options));
    const odd = 'n"e\\w,{%é@x';
    if (options.readPlaintext)
      await unsealed()
        .insert(users)
        .values({ email: sql`${odd}` });
    else await db.insert(table).values({ email: odd });
    const found = await db
      .select()
      .from(table)
      .where(matchesAny(table.email, ['ada@x', odd.toUpperCase()]))
      .orderBy(table.id);
    expect(found).toMatchObject([{ email: 'Ada@x' }, { email: odd }]);
    await refuses(() => insertNew(table, { email: odd }, table.email), /could miss/);
    await refuses(
      () => upsert(db.insert(table).values({ email: odd }), table.email, { name: 'n' }),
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
  ['unique()', (column) => column.unique(), /searchTerm.*operations.md#add-search-to-an-encrypted-column/],
  [
    'a unique constraint',
    (column) => column,
    /searchTerm/,
    (table) => [unique().on(table.name, table.email)],
  ],
  ...when(isPostgres, ['an array', (column) => column.array(), /array/]),
  ...when(kind === 'sqlite', [
    "another database's type",
    () => sealedText('email', email),
    /with sealedSqliteText/,
  ]),
])('a column with %s is refused', (_name, declare, message, constraints) => {
  const table = tableOf('users', { name: text(), email: declare(encrypted('email', email)) }, constraints);
  return refuses(() => db.insert(table).values({ name: 'n' }), message);
});

test("a tenant's keys work once they are loaded", async () => {
  const { tenants, current, options } = tenancy();
  const table = usersWith(emailColumn(options));
  const find = prepared(
    db
      .select({ id: table.id, email: table.email })
      .from(table)
      .where(matches(table.email, sql.placeholder('e'))),
    'tenant',
  );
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
  const add = prepared(db.insert(table).values({ email: 'a' }), 'add literal');
  const change = prepared(
    db.update(table).set({ email: 'b' }).where(matches(table.email, 'A')),
    'set literal',
  );
  const find = prepared(
    db
      .select({ id: table.id })
      .from(table)
      .where(matchesAny(table.email, ['B'])),
    'find literal',
  );
  for (const [tenant, id] of [
    ['acme', 3],
    ['bolt', 4],
  ]) {
    await tenants.load((current.tenant = tenant), { create: true });
    const held = async () => column.open((await rows(`SELECT email FROM users WHERE id = ${id}`))[0].email);
    await add.execute();
    expect(await held()).toBe('a');
    await change.execute();
    expect(await held()).toBe('b');
    expect(await find.execute()).toEqual([{ id }]);
  }
});

test('a search works with its parameters in the text, and in a database that is not sealed', async () => {
  const bob = matches(users.email, 'BOB@x');
  expect(await unsealed().select().from(users).where(bob)).toMatchObject([{ id: 2 }]);
  expect(await all().where(sql`${bob}`.inlineParams())).toMatchObject([{ id: 2 }]);
});

test('with writePlaintext, values are written and found as plain text', async () => {
  const table = usersWith(emailColumn({ readPlaintext: true, writePlaintext: true }));
  await db.insert(table).values({ email: 'New@x' });
  expect((await wholeTable())[2].email).toBe('New@x');
  expect(await db.$count(table, matchesAny(table.email, ['New@x', 'bob@x']))).toBe(2);
});

describe('sealDatabase', () => {
  const comparing = (given) => () =>
    given
      .select()
      .from(users)
      .where(eq(users.email, sql`'a'`));

  test('can be called again, and reaches the replicas', async () => {
    expect(sealDatabase(db)).toBe(db);
    await refuses(comparing(db));
    await refuses(comparing(sealDatabase(core.withReplicas(unsealed(), [unsealed()]))));
  });

  test('refuses what is no database', () =>
    refuses(() => sealDatabase({ dialect: {} }), /as drizzle\(\) returns it/));

  /** Stands for a version that builds a part of its queries in another method. */
  const bypassing = (name) => (dialect) => {
    const method = dialect[name];
    Object.defineProperty(dialect, name, { get: () => method, set() {}, configurable: true });
  };
  test.each([
    ['lacks a method', (dialect) => (dialect.buildSelection = undefined), /has no buildSelection/],
    ['writes queries elsewhere', bypassing('sqlToQuery'), /insert is not encrypted/],
    ['builds inserts elsewhere', bypassing('buildInsertQuery'), /insert is not checked/],
    ['builds updates elsewhere', bypassing('buildUpdateSet'), /update is not checked/],
  ])('refuses a version that %s, and no value is written', async (_name, change, message) => {
    const other = unsealed();
    change(other.dialect);
    await refuses(() => sealDatabase(other), message);
    await refuses(() => other.insert(users).values({ email: 'a' }), /sealDatabase/);
  });
});

describe('columnsOf', () => {
  const places = (columns) => columns.map(({ table, column, primaryKey }) => [table, column, primaryKey]);

  test('lists each column once, from the database and from the schema at any depth', () => {
    const pairs = tableOf(
      'pairs',
      { a: integer('first'), b: integer(), c: encrypted('third', ssn) },
      (table) => [core.primaryKey({ columns: [table.a, table.b] })],
    );
    const columns = columnsOf(db, { addresses, writer: alias(users, 'writer'), more: { list: [pairs] } });
    expect(places(columns).toSorted()).toEqual([
      ['pairs', 'third', ['first', 'b']],
      ['posts', 'body', ['id']],
      ['users', 'email', ['id']],
      ['users', 'ssn_cell', ['id']],
    ]);
    expect(columns[0].db).toBe(client);
  });

  test('gives entries that keyUsage and migrate take', async () => {
    const [location] = columnsOf(unsealed(), [usersWith(emailColumn({ serializer: rotated }))], pool);
    expect(await location.sealed.keyUsage(location)).toEqual({ k1: 2 });
    await location.sealed.migrate(location);
    expect(await location.sealed.keyUsage(location)).toEqual({ k2: 2 });
  });

  test("uses the database's casing", () => {
    const create = isVersion1 ? core.snakeCase.table : tableOf;
    const table = create('a', { userId: integer(), c: encrypted('c', ssn) }, ({ userId }) => [
      core.primaryKey({ columns: [userId] }),
    ]);
    expect(places(columnsOf(unsealed({ casing: 'snake_case' }), [table]))).toEqual([['a', 'c', ['user_id']]]);
  });

  if (kind !== 'sqlite') {
    test('tells tables of one name apart by their schemas', () => {
      const inSchema = (name) =>
        (core.pgSchema ?? core.mysqlSchema)(name).table('t', { id: idColumn(), c: encrypted('c', ssn) });
      expect(columnsOf(unsealed(), ['a', 'b'].map(inSchema))).toMatchObject([
        { schema: 'a' },
        { schema: 'b' },
      ]);
    });
  }

  test.each([
    ['no tables', undefined, /found no encrypted column/],
    [
      'a table without a key',
      { users, logs: tableOf('logs', { c: encrypted('c', ssn) }) },
      /needs a primary key/,
    ],
  ])('refuses %s', (_name, given, message) => refuses(() => columnsOf(unsealed(), given), message));
});

if (kind === 'sqlite') {
  test('a synchronous driver writes, searches and refuses without a promise', async () => {
    const { Database } = await (await import('sql.js')).default();
    const driver = await import('drizzle-orm/sql-js');
    const memory = new Database();
    for (const statement of await creationOf(schema)) memory.exec(statement);
    const sync = sealDatabase(driver.drizzle(memory, relating(schema)));
    sync.transaction((tx) => void tx.insert(users).values({ email: 'Ada@x' }).run());
    upsert(sync.insert(users).values({ email: 'ADA@x' }), users.email, { ssn: '1' }).run();
    const find = sync
      .select()
      .from(users)
      .where(matches(users.email, sql.placeholder('e')))
      .prepare();
    expect(find.all({ e: 'ada@x' })).toEqual([{ id: 1, name: null, email: 'Ada@x', ssn: '1' }]);
    expect(email.openSync(memory.exec('SELECT email FROM users')[0].values[0][0])).toBe('Ada@x');
    expect(() => sync.select().from(users).where(eq(users.email, 'a')).all()).toThrow(/is encrypted/);
  });
}
