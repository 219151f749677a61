import { beforeEach, describe, expect, test } from 'vitest';
import { columnsOf, sealFields } from '../../src/integrations/prisma/index.js';
import {
  CELL,
  bothSearchKeys,
  columnNamed,
  emailColumn,
  rotated,
  search,
  tenancy,
} from '../columns/fixtures.js';
import { rejects } from '../support/setup.js';
import { captureWarnings, freshDatabase, kind, manyEmails, refuses } from './database.js';
import { generated, provider } from './prisma/client.js';
import { emptying, models, tables } from './prisma/models.js';
import { planOf } from './query-plan.js';

const database = await freshDatabase();
const { url, pool, rows, exec, stored } = database;
await exec(tables);
const second = await freshDatabase();
const { schema, connect } = await generated(models);
/** The cases for these databases only. */
const on = (kinds, ...cases) => (kinds.includes(kind) ? cases : []);
const RETURNING = ['postgres', 'sqlite'];

const fields = {
  'User.email': emailColumn(),
  'User.ssn': columnNamed('users.ssn_cell'),
  'Post.body': columnNamed('posts.body', { search }),
  'Profile.phone': columnNamed('profiles.phone', { search }),
  'Contact.email': columnNamed('contacts.email', { search }),
};
const plain = connect(url);
const clientWith = (changed, base = plain) =>
  base.$extends(sealFields({ fields: { ...fields, ...changed } }));
const prisma = clientWith();
const { user, post, team, profile, contact } = prisma;
const emails = () => stored(fields['User.email']);
const wholeTable = () => rows('SELECT * FROM users ORDER BY id');
const ada = { email: 'ADA@x' };
const fresh = { name: 'new', email: 'new@x' };
const one = { id: 1 };

beforeEach(async () => {
  await exec(emptying);
  const related = {
    posts: { create: { title: 't', body: 'first' } },
    profile: { create: { phone: '555' } },
    teams: { create: { email: 'team@x' } },
  };
  await user.create({ data: { name: 'ada', email: 'Ada@x', ssn: '1', ...related } });
  await user.create({ data: { name: 'bob', email: 'bob@x' } });
});

describe('writes', () => {
  const added = ['Ada@x', 'bob@x', 'new@x'];
  const changed = ['new@x', 'bob@x'];
  const members = (write) => team.update({ where: one, data: { members: write } });
  const author = (write) => post.update({ where: one, data: { author: write } });
  test.each([
    ['create', () => user.create({ data: fresh }), added],
    ['createMany', () => user.createMany({ data: [fresh] }), added],
    ...on(
      ['postgres', 'mysql'],
      [
        'createMany that skips duplicates',
        () => user.createMany({ data: [fresh, { name: '', ...ada }], skipDuplicates: true }),
        added,
      ],
    ),
    ...on(
      RETURNING,
      ['createManyAndReturn', () => user.createManyAndReturn({ data: fresh }), added],
      ['updateManyAndReturn', () => user.updateManyAndReturn({ where: ada, data: fresh }), changed],
    ),
    ['update', () => user.update({ where: ada, data: fresh }), changed],
    [
      'update with set',
      () => user.update({ where: one, data: { email: { set: 'new@x' }, ssn: undefined } }),
      changed,
    ],
    ['updateMany', () => user.updateMany({ where: ada, data: fresh }), changed],
    [
      'an upsert that finds its row',
      () => user.upsert({ where: ada, create: { name: '', ...ada }, update: fresh }),
      changed,
    ],
    [
      'an upsert that finds none',
      () => user.upsert({ where: { email: 'new@x' }, create: fresh, update: { name: '' } }),
      added,
    ],
    [
      'an upsert by id',
      () => user.upsert({ where: one, create: { ...one, name: '', email: 'b' }, update: fresh }),
      changed,
    ],
    ['delete', () => user.delete({ where: ada }), ['bob@x']],
    ['deleteMany', () => user.deleteMany({ where: { email: { not: 'bob@x' } } }), ['bob@x']],
    ['a nested create', () => members({ create: [fresh] }), added],
    [
      'a nested connectOrCreate',
      () =>
        members({
          connectOrCreate: [
            { where: { email: 'new@x' }, create: fresh },
            { where: { email: 'BOB@x' }, create: fresh },
          ],
        }),
      added,
    ],
    ['a nested update', () => members({ update: { where: ada, data: fresh } }), changed],
    ['a nested updateMany', () => members({ updateMany: [{ where: ada, data: fresh }] }), changed],
    ['a nested upsert', () => members({ upsert: { where: ada, create: fresh, update: fresh } }), changed],
    ['a nested delete', () => members({ delete: ada }), ['bob@x']],
    ['a nested deleteMany', () => members({ deleteMany: ada }), ['bob@x']],
    ['an update of one', () => author({ update: fresh }), changed],
    ['an update of one with where', () => author({ update: { where: ada, data: fresh } }), changed],
    ['an upsert of one', () => author({ upsert: { create: fresh, update: fresh } }), changed],
    [
      'a create in a create',
      () =>
        team.create({
          data: { email: 't', members: { create: { ...fresh, profile: { create: { phone: '1' } } } } },
        }),
      added,
    ],
    ['a batch', () => prisma.$transaction([user.create({ data: fresh }), user.count({ where: ada })]), added],
    [
      'a unique search in a batch',
      () => prisma.$transaction([post.count(), user.update({ where: ada, data: fresh })]),
      changed,
    ],
    [
      "a new client's batch",
      () => ((other) => other.$transaction([other.user.create({ data: fresh })]))(clientWith()),
      added,
    ],
    [
      "a new client's transaction",
      () => clientWith().$transaction((tx) => tx.user.createMany({ data: fresh })),
      added,
    ],
    [
      'a transaction that finds its own row',
      () =>
        prisma.$transaction(async (tx) => {
          await tx.user.create({ data: { name: '', email: 'b' } });
          await tx.$transaction((inner) => inner.user.update({ where: { email: 'B' }, data: fresh }));
        }),
      added,
    ],
  ])('%s leaves only cells', async (_name, write, expected) => {
    await write();
    expect(await emails()).toEqual(expected);
  });

  test('a nested createMany, a mapped field and null', async () => {
    const data = [
      { title: 't', body: '' },
      { title: 't', body: null },
    ];
    await user.update({ where: one, data: { ssn: { set: null }, posts: { createMany: { data } } } });
    await user.update({ where: { id: 2 }, data: { ssn: '2' } });
    expect(await stored(fields['Post.body'])).toEqual(['first', '', null]);
    expect(await stored(fields['User.ssn'])).toEqual([null, '2']);
    expect(await stored(fields['Profile.phone'])).toEqual(['555']);
  });

  test('connect, set and disconnect search', async () => {
    const names = async (write) =>
      (await members(write).members({ orderBy: { id: 'asc' } })).map(({ name }) => name);
    expect(await names({ connect: { email: 'BOB@x' } })).toEqual(['ada', 'bob']);
    expect(await names({ disconnect: [ada] })).toEqual(['bob']);
    expect(await names({ set: [ada] })).toEqual(['ada']);
    await expect(author({ connect: { email: 'nobody' } })).rejects.toMatchObject({ code: 'P2025' });
  });

  test("the caller's arguments, JSON and a plain field of the same name stay as they are", async () => {
    const data = { ...fresh, extra: { email: 'json' }, teams: { create: { email: 'plain' } } };
    const copy = structuredClone(data);
    expect(await user.create({ data, include: { teams: true } })).toMatchObject({
      extra: { email: 'json' },
      teams: [{ email: 'plain' }],
    });
    expect(data).toEqual(copy);
    expect(await rows('SELECT email FROM teams WHERE id = 2')).toEqual([{ email: 'plain' }]);
  });

  test.each([
    ['a value that is no string', () => user.create({ data: { name: '', email: 7 } })],
    [
      'a field that the schema lacks',
      () => user.update({ where: one, data: { boss: { create: fresh } } }),
      /does not fit/,
    ],
  ])('%s is refused', async (_name, write, message) => {
    const before = await wholeTable();
    await refuses(write, message);
    expect(await wholeTable()).toEqual(before);
  });

  test('a row that stops matching after its look-up is not written', async () => {
    const batch = [user.update({ where: one, data: fresh }), user.delete({ where: ada })];
    await expect(prisma.$transaction(batch)).rejects.toMatchObject({ code: 'P2025' });
    expect(await emails()).toEqual(['Ada@x', 'bob@x']);
  });

  test('a transaction that fails leaves nothing', async () => {
    const twice = [user.create({ data: fresh }), user.create({ data: fresh })];
    await expect(prisma.$transaction(twice)).rejects.toMatchObject({ code: 'P2002' });
    expect(await emails()).toEqual(['Ada@x', 'bob@x']);
  });

  test('@unique without an index on the term is refused, and the SQL that is given mends it', async () => {
    const data = { tenant: 'a', id: 1, email: 'Ada@x' };
    const { message } = await contact.create({ data }).catch((error) => error);
    expect(await contact.count()).toBe(0);
    expect(message).toContain('docs/operations.md#add-search-to-an-encrypted-column');
    await exec(message.split('Run: ')[1]);
    await contact.createMany({ data: [data, { ...data, tenant: 'b' }] });
    await expect(contact.create({ data: { ...data, id: 2, ...ada } })).rejects.toMatchObject({
      code: 'P2002',
    });
    expect(await contact.findUnique({ where: { address: { tenant: 'b', ...ada } } })).toEqual({
      ...data,
      tenant: 'b',
    });
    expect(await contact.findUnique({ where: { address: { tenant: 'c', ...ada } } })).toBe(null);
    expect((await plain.contact.findFirst()).email).toMatch(CELL);
  });
});

describe('reads', () => {
  const first = ([row]) => row;
  test.each([
    ['findUniqueOrThrow', async () => (await user.findUniqueOrThrow({ where: ada })).email],
    ['findFirst with omit', async () => (await user.findFirst({ where: one, omit: { ssn: true } })).email],
    ['include', async () => first(await post.findMany({ include: { author: true } })).author.email],
    [
      'a select of one relation',
      async () =>
        first(await post.findMany({ select: { author: { select: { email: true } } } })).author.email,
    ],
    [
      'three levels',
      async () =>
        (
          await profile.findFirst({
            include: { user: { include: { teams: { include: { members: true } } } } },
          })
        ).user.teams[0].members[0].email,
    ],
    ['the fluent API', async () => (await post.findUnique({ where: one }).author()).email],
    [
      'a chain of the fluent API',
      async () =>
        first(
          await profile
            .findUnique({ where: one })
            .user()
            .teams({ include: { members: true } }),
        ).members[0].email,
    ],
    [
      'the fluent API in a transaction',
      () =>
        prisma.$transaction(async (tx) => (await tx.user.findUnique({ where: ada }).profile().user()).email),
    ],
    ...on(RETURNING, [
      'updateManyAndReturn',
      async () => first(await user.updateManyAndReturn({ where: one, data: { name: 'n' } })).email,
    ]),
    [
      'the fluent API after a select',
      async () => (await post.findUnique({ where: one, select: { id: true } }).author()).email,
    ],
    [
      'a chain of the fluent API with a select in each link',
      async () =>
        (
          await profile
            .findUnique({ where: one, select: { id: true } })
            .user({ select: { id: true } })
            .profile({ select: { user: true } })
        ).user.email,
    ],
    ['delete', async () => (await user.delete({ where: one })).email],
  ])('%s decrypts', async (_name, query) => {
    expect(await query()).toBe('Ada@x');
  });

  test('rows that share a related row, and calls that Prisma batches', async () => {
    await post.create({ data: { title: 't', authorId: 1 } });
    const found = await post.findMany({ include: { author: true } });
    expect(found.map(({ author }) => author.email)).toEqual(['Ada@x', 'Ada@x']);
    const wheres = [
      one,
      one,
      ada,
      { email: 'bob@x' },
      { email: 'nobody' },
      { ...one, email: 'bob@x' },
      { ...ada, id: { gt: 1 } },
    ];
    const batched = await Promise.all(wheres.map((where) => user.findUnique({ where })));
    expect(batched.map((row) => row?.email)).toEqual([
      'Ada@x',
      'Ada@x',
      'Ada@x',
      'bob@x',
      undefined,
      undefined,
      undefined,
    ]);
  });

  test('plaintext and a cell of another column are errors', async () => {
    await exec("UPDATE users SET ssn_cell = CASE id WHEN 1 THEN 'plain' ELSE email END");
    await rejects(user.findUnique({ where: one }), 'ERR_MALFORMED');
    await rejects(user.findUnique({ where: { id: 2 } }), 'ERR_AUTHENTICATION');
  });
});

describe('other extensions', () => {
  const signUp = (client) =>
    client.$extends({ model: { user: { signUp: (data) => client.user.create({ data }) } } });
  const addingSsn = {
    result: { user: { shout: { needs: { email: true }, compute: ({ email }) => email.toUpperCase() } } },
    query: {
      user: { create: ({ args, query }) => query({ ...args, data: { ...args.data, ssn: 'added' } }) },
    },
  };
  const throughParent = {
    model: {
      user: {
        create(given) {
          return this.$parent.user.create(given);
        },
        rename(email, name) {
          return this.$parent.user.update({ where: { email }, data: { name } });
        },
      },
    },
  };

  test.each([
    ['before sealFields', () => clientWith({}, plain.$extends(signUp))],
    ['that is sealFields again', () => clientWith({}, prisma)],
    ['that is sealFields again, after another', () => clientWith({}, prisma.$extends(addingSsn))],
  ])('one %s is refused', (_name, make) => refuses(make, /once, and before/));

  test.each([
    ['the client that it extends', () => prisma.$extends(signUp).user.signUp(fresh)],
    ['$parent', () => prisma.$extends(throughParent).user.create({ data: fresh })],
    [
      '$parent, under another',
      () => prisma.$extends(throughParent).$extends(addingSsn).user.create({ data: fresh }),
    ],
  ])('a write through %s leaves only cells', async (_name, write) => {
    expect(await write()).toMatchObject(fresh);
    expect(await emails()).toEqual(['Ada@x', 'bob@x', 'new@x']);
  });

  test('hooks see values, in their order, and what they add is sealed', async () => {
    const seen = [];
    const watching = (name) => ({
      query: {
        async $allOperations({ args, query }) {
          seen.push([name, args.data.email, args.data.ssn]);
          const row = await query(args);
          seen.push([name, row.email]);
          return row;
        },
      },
    });
    const client = prisma.$extends(watching('a')).$extends(addingSsn).$extends(watching('b'));
    expect(await client.user.create({ data: fresh })).toMatchObject({ shout: 'NEW@X', ssn: 'added' });
    expect(seen).toEqual([
      ['a', 'new@x', undefined],
      ['b', 'new@x', 'added'],
      ['b', 'new@x'],
      ['a', 'new@x'],
    ]);
    const found = await prisma.$extends(addingSsn).user.findUnique({ where: ada, select: { shout: true } });
    expect(found.shout).toBe('ADA@X');
    await user.create({ data: { name: '', email: 'unextended' } });
    expect(await stored(fields['User.ssn'])).toEqual(['1', null, 'added', null]);
  });

  test('a soft delete finds its rows', async () => {
    const soft = prisma.$extends((client) =>
      client.$extends({
        query: {
          user: { deleteMany: ({ args }) => client.user.updateMany({ ...args, data: { ssn: 'gone' } }) },
        },
      }),
    );
    expect(await soft.user.deleteMany({ where: ada })).toEqual({ count: 1 });
    expect(await stored(fields['User.ssn'])).toEqual(['gone', null]);
  });

  test('a hook can put each query in a batch', async () => {
    const scoped = prisma.$extends((client) => {
      const $allOperations = async ({ args, query }) =>
        (await client.$transaction([client.$queryRaw`SELECT 1`, query(args)]))[1];
      return client.$extends({ query: { $allModels: { $allOperations } } });
    });
    await scoped.user.update({ where: one, data: fresh });
    expect(await emails()).toEqual(['new@x', 'bob@x']);
  });

  test("the adapter's own queries pass through no hook", async () => {
    const seen = [];
    function $allOperations({ operation, args, query }) {
      seen.push(operation);
      return query(operation === 'findFirst' ? { ...args, where: { id: 0 } } : args);
    }
    const client = clientWith().$extends({ query: { $allOperations } });
    const change = { where: ada, data: { ssn: '2' } };
    expect(await client.user.findUnique({ where: ada })).toMatchObject(one);
    await client.$transaction((tx) => tx.user.update(change));
    await client.$transaction([client.user.update(change)]);
    await client.post.create({ data: { title: 't', author: { connect: ada } } });
    expect(seen).toEqual(['findUnique', 'update', 'update', 'create']);
  });

  test("a method that goes through $parent finds its transaction's rows", async () => {
    await prisma.$extends(throughParent).$transaction(async (tx) => {
      await tx.user.create({ data: fresh });
      await tx.user.rename('NEW@x', 'renamed');
    });
    expect((await wholeTable())[2]).toMatchObject({ name: 'renamed', email: expect.stringMatching(CELL) });
  });
});

describe('an upsert whose row is made after its look-up', () => {
  const upsert = { where: { email: 'new@x' }, create: fresh, update: { ssn: 'updated' } };
  /** Another client inserts the row when the upsert, which has looked for it, encrypts its first value. */
  function overtaken() {
    const column = emailColumn();
    let made;
    column.seal = async (value) => {
      await (made ??= exec(`INSERT INTO users (name, email) VALUES ('', '${column.sealSync('NEW@x')}')`));
      return column.sealSync(value);
    };
    return clientWith({ 'User.email': column });
  }

  test('updates that row', async () => {
    expect(await overtaken().user.upsert(upsert)).toMatchObject({ email: 'NEW@x', ssn: 'updated' });
    expect(await stored(fields['User.ssn'])).toEqual(['1', null, 'updated']);
  });

  test.each([
    ['a batch', (client) => client.$transaction([client.post.deleteMany(), client.user.upsert(upsert)])],
    // SQLite lets no other client write during a transaction.
    ...on(
      ['postgres', 'mysql'],
      ['a transaction', (client) => client.$transaction((tx) => tx.user.upsert(upsert))],
    ),
  ])('fails %s, and is not run outside it', async (_name, run) => {
    await expect(run(overtaken())).rejects.toMatchObject({ code: 'P2002' });
    expect(await post.count()).toBe(1);
    expect(await stored(fields['User.ssn'])).toEqual(['1', null, null]);
  });

  test('five at once all succeed, and a true duplicate still fails', async () => {
    await Promise.all(Array.from({ length: 5 }, () => user.upsert(upsert)));
    await expect(user.upsert({ ...upsert, where: { email: 'other' } })).rejects.toMatchObject({
      code: 'P2002',
    });
    expect(await emails()).toEqual(['Ada@x', 'bob@x', 'new@x']);
  });
});

describe('searches', () => {
  test.each([
    ['a value', ada, [1]],
    ['a missing value', { email: 'nobody' }, []],
    ['equals', { email: { equals: 'BOB@x' } }, [2]],
    ['in', { email: { in: ['ada@x', 'BOB@x', 'nobody'] } }, [1, 2]],
    ['an empty in', { email: { in: [] } }, []],
    ['an empty in under OR', { OR: [{ email: { in: [] } }, { id: 2 }] }, [2]],
    ['notIn', { email: { notIn: ['ada@x'] } }, [2]],
    ['an empty notIn', { email: { notIn: [] } }, [1, 2]],
    ['not', { email: { not: { equals: 'ada@x' } } }, [2]],
    ['AND beside it', { email: { in: ['ada@x', 'bob@x'] }, AND: { name: 'bob' } }, [2]],
    ['OR', { OR: [ada, { name: 'bob' }] }, [1, 2]],
    ['NOT', { NOT: ada }, [2]],
    ['NOT of two fields', { NOT: { ...ada, name: 'bob' } }, [1, 2]],
    ['null without search', { ssn: null }, [2]],
    ['not null', { ssn: { not: null } }, [1]],
    ['some', { posts: { some: { body: 'FIRST' } } }, [1]],
    ['none', { posts: { none: { body: 'first' } } }, [2]],
    ['a single relation', { profile: { phone: '555' } }, [1]],
    ['is', { profile: { is: { phone: '555' } } }, [1]],
    ['a plain field of the same name', { teams: { some: { email: { contains: 'team' } } } }, [1]],
  ])('%s finds its rows', async (_name, where, ids) => {
    expect((await user.findMany({ where, orderBy: { id: 'asc' } })).map(({ id }) => id)).toEqual(ids);
    expect(await user.count({ where })).toBe(ids.length);
  });

  test('a search works inside include, _count and groupBy', async () => {
    const where = { body: 'FIRST' };
    const found = await user.findUnique({
      where: one,
      include: { posts: { where }, _count: { select: { posts: { where } } } },
    });
    expect(found).toMatchObject({ posts: [{ body: 'first' }], _count: { posts: 1 } });
    expect(await user.groupBy({ by: 'name', where: ada, _count: { ssn: true } })).toEqual([
      { name: 'ada', _count: { ssn: 1 } },
    ]);
  });

  test('a long in finds its rows', async () => {
    expect(
      await user.count({
        where: { email: { in: [...manyEmails.slice(0, kind === 'sqlite' ? 400 : undefined), 'bob@x'] } },
      }),
    ).toBe(1);
  });

  test.each([
    ['contains', () => user.findMany({ where: { email: { contains: 'a' } } })],
    ['not startsWith', () => user.deleteMany({ where: { email: { not: { startsWith: 'A' } } } })],
    ['gt through a relation', () => post.findMany({ where: { author: { email: { gt: 'a' } } } })],
    ['an insensitive mode', () => user.findMany({ where: { email: { equals: 'a', mode: 'insensitive' } } })],
    ['equality without search', () => user.findMany({ where: { ssn: '1' } })],
    ['a reference to it', () => user.findMany({ where: { name: { equals: user.fields.email } } })],
    ['a reference from it', () => user.findMany({ where: { email: { equals: user.fields.name } } })],
    ['orderBy', () => user.findMany({ orderBy: [{ id: 'asc' }, { email: 'asc' }] })],
    ['orderBy through a relation', () => post.findMany({ orderBy: { author: { email: 'asc' } } })],
    ['orderBy in include', () => user.findMany({ include: { posts: { orderBy: { body: 'asc' } } } })],
    ['cursor', () => user.findMany({ cursor: ada })],
    ['distinct', () => user.findMany({ distinct: ['email'] })],
    ['groupBy', () => user.groupBy({ by: ['email'] })],
    ['_max', () => user.aggregate({ _max: { email: true } })],
  ])('%s is refused', (_name, query) => refuses(query));

  test('a search uses the index', async () => {
    await user.createMany({ data: manyEmails.map((email) => ({ name: '', email })) });
    await exec(kind === 'mysql' ? 'ANALYZE TABLE users' : 'ANALYZE users');
    const queries = [];
    plain.$on('query', (event) => queries.push(event));
    await user.findMany({ where: { email: 'user7@x' } });
    expect(await planOf(database, queries[0].query, JSON.parse(queries[0].params))).toMatch(
      /(?:Index Scan (?:using|on)|SEARCH .*INDEX|range) users_email_search/,
    );
  });

  test('UNIQUE holds across a rotation of the data key', async () => {
    const later = clientWith({ 'User.email': emailColumn({ serializer: rotated }) });
    await expect(later.user.create({ data: { name: '', ...ada } })).rejects.toMatchObject({ code: 'P2002' });
  });

  test.each([
    ['readPlaintext', { readPlaintext: true }],
    ['two search keys', { search: { ...search, keys: bothSearchKeys } }],
  ])('with %s, a search and an upsert find all rows', async (_name, options) => {
    const other = clientWith({ 'User.email': emailColumn(options) });
    if (options.readPlaintext) await exec("INSERT INTO users (name, email) VALUES ('', 'new@x')");
    else await other.user.create({ data: fresh });
    for (const [email, id] of [
      ['ada@x', 1],
      ['NEW@x', 3],
    ]) {
      expect(
        await other.user.upsert({ where: { email }, create: fresh, update: { name: 'n' } }),
      ).toMatchObject({ id });
    }
  });
});

test.each([
  ['a path', { schema: 'prisma/schema.prisma' }, /not its path/],
  ['another provider', { schema: schema.replace(`"${provider}"`, '"mongodb"') }, /its provider/],
  ['an older schema', { schema: schema.replace(/ *extra.*\n/, '') }, /"User.extra"/],
  ['an unknown field', { fields: { 'users.email': emailColumn() } }, /no field/],
  ['a field that is no String', { fields: { 'User.extra': emailColumn() } }, /String/],
  ['a key', { fields: { 'Contact.tenant': emailColumn() } }, /primary or foreign key/],
  ['@unique without search', { fields: { 'User.email': columnNamed('a') } }, /search option/],
  ['a default', { schema: schema.replace('@map("ssn_cell")', '@default("}")') }, /database makes/],
  ['a length', { schema: schema.replace(/@map\("ssn_cell"\).*/, '@db.VarChar(9)') }, /as text/],
  ...on(['mysql'], ['the default varchar(191)', { fields: { 'Team.email': emailColumn() } }, /@db\.Text/]),
  [
    'an unclosed bracket',
    { schema: schema.replace('@@id([tenant, id])', '@@id([tenant, id)') },
    /at line \d+/,
  ],
  ['an unclosed string', { schema: schema.replace('"address")', '"address)') }, /at line \d+/],
  ['an unclosed model', { schema: schema.slice(0, -1) }, /its end/],
  ['an unknown kind of block', { schema: `${schema}\ntable A {\n}` }, /"table"/],
])('sealFields refuses %s', (_name, options, message) =>
  refuses(() => plain.$extends(sealFields({ schema, fields, ...options })), message),
);

test("a tenant's keys need no loading", async () => {
  const { current, options } = tenancy();
  const client = clientWith({ 'User.email': emailColumn(options) });
  for (const [tenant, id] of [
    ['acme', 3],
    ['bolt', 4],
  ]) {
    current.tenant = tenant;
    await client.user.create({ data: fresh });
    expect(await client.user.findUnique({ where: { email: 'NEW@x' } })).toMatchObject({ id, ...fresh });
  }
  current.tenant = 'without keys';
  expect(await client.user.deleteMany({ where: { OR: [{ email: 'new@x' }] } })).toEqual({ count: 0 });
  expect(await client.user.findUnique({ where: { email: 'new@x' } })).toBe(null);
});

test.each([
  ['as it is', schema],
  ['with CRLF and a byte order mark', `\uFEFF${schema.replaceAll('\n', '\r\n')}`],
  ['without a datasource', models],
  ['with arguments on several lines', schema.replaceAll(', ', ', // }\n')],
  [
    'with comments, enums and ignored parts',
    `/* model A { */ enum Größe {\n  A @map("}\\"")\n  B\n  @@map("{")\n}${schema}
    model Old {
      id   Int @default(-1)
      geo  Unsupported("polygon(a, \\"b\\")")?
      tags String[] @default([]) @ignore
      at   Float @default(dbgenerated("f(g(h(i(1.5))))"))
      @@index([id(sort: Desc)], where: { at: { not: null } })
      @@ignore
    }`,
  ],
])('a schema is read %s', async (_name, text) => {
  const client = plain.$extends(sealFields({ schema: text, fields }));
  expect(columnsOf(client, pool)).toEqual(columnsOf(prisma, pool));
  expect(await client.contact.findUnique({ where: { address: { tenant: 'none', ...ada } } })).toBe(null);
});

if (kind === 'postgres')
  test('a length under a datasource that is not named db is a warning', async () => {
    const warnings = captureWarnings();
    const renamed = schema
      .replace('datasource db', 'datasource pg')
      .replace('@map("ssn_cell")', '$& @pg.VarChar(999)');
    const client = plain.$extends(sealFields({ schema: renamed, fields }));
    expect((await client.user.findUnique({ where: one })).ssn).toBe('1');
    expect(warnings()).toEqual([expect.stringMatching(/^SEALPACK_COLUMN_NOT_TEXT.*@db.Text/)]);
  });

if (kind === 'mysql')
  test('a value that skipDuplicates would cut short is refused', async () => {
    const add = (length) =>
      user.createMany({ data: { ...fresh, ssn: 'x'.repeat(length) }, skipDuplicates: true });
    await refuses(() => add(60_000), /longtext/);
    await add(48_000);
    expect((await user.findUnique({ where: { email: fresh.email } })).ssn).toHaveLength(48_000);
  });

describe('a client of an unknown version', () => {
  test.each([
    ['_activeProvider', undefined, /lacks its _activeProvider/],
    ['_engineConfig', {}, /lacks its _engineConfig/],
    ['_createPrismaPromise', () => ({}), /lacks its requestTransaction/],
    ['_activeProvider', 'sqlserver', /postgresql, sqlite or mysql/],
  ])('with another %s is refused at once', (member, value, message) =>
    refuses(() => clientWith({}, Object.assign(connect(url), { [member]: value })), message),
  );

  test('that tells a hook less writes nothing', async () => {
    const forgetting = ({ args, query, __internalParams: given }) =>
      query(args, { ...given, dataPath: null });
    const client = prisma.$extends({ query: { user: { create: forgetting } } });
    await refuses(() => client.user.create({ data: fresh }), /lacks its __internalParams/);
    expect(await emails()).toEqual(['Ada@x', 'bob@x']);
  });
});

describe('columnsOf', () => {
  test('lists every column in the form that keyUsage and migrate take', async () => {
    const columns = columnsOf(clientWith({ 'Address.email': emailColumn() }).$extends({}), pool);
    expect(columns.map(({ table, column, primaryKey }) => [table, column, primaryKey])).toEqual([
      ['users', 'email', ['id']],
      ['users', 'ssn_cell', ['id']],
      ['posts', 'body', ['id']],
      ['profiles', 'phone', ['id']],
      ['address book (old)', 'e-mail', ['tenant', 'id']],
    ]);
    const [location] = columnsOf(clientWith({ 'User.email': emailColumn({ serializer: rotated }) }), pool);
    expect(await location.sealed.keyUsage(location)).toEqual({ k1: 2 });
    await location.sealed.migrate(location);
    expect(await location.sealed.keyUsage(location)).toEqual({ k2: 2 });
  });

  test.each([
    ['a client without sealFields', () => columnsOf(plain, pool), /has sealFields/],
    ['no driver', () => columnsOf(prisma), /such as a pool/],
    [
      'a column that only a view has',
      () => columnsOf(clientWith({ 'Address.email': columnNamed('a') }), pool),
      /view/,
    ],
  ])('refuses %s', (_name, list, message) => refuses(list, message));
});

test('with writePlaintext, values are written and found as plain text, and need no blind index', async () => {
  const column = columnNamed('contacts.email', { search, readPlaintext: true, writePlaintext: true });
  await second.exec(tables);
  const client = clientWith({ 'Contact.email': column }, connect(second.url));
  const data = { tenant: 'a', id: 1, email: 'Ada@x' };
  await client.contact.create({ data });
  expect(await connect(second.url).contact.findMany()).toEqual([data]);
  expect(await client.contact.findUnique({ where: { address: { tenant: 'a', email: 'Ada@x' } } })).toEqual(
    data,
  );
});

if (kind !== 'mysql') {
  test('under a partial unique index, the other filters choose the row', async () => {
    const { seat } = clientWith({ 'Seat.email': emailColumn() });
    await seat.createMany({ data: [1, 2, 3].map((id) => ({ id, ...ada, active: id === 2 })) });
    for (const [filter, id] of [
      [{ active: true }, 2],
      [{ active: false, NOT: one }, 3],
    ])
      expect(await seat.findUnique({ where: { ...ada, ...filter } })).toMatchObject({ id });
  });
}

if (kind === 'postgres') {
  const member = (extra = '') =>
    `{\n  id Int @id @default(autoincrement())\n  email String @unique\n  ${extra}\n}`;
  const create = (name) =>
    `CREATE SCHEMA ${name} CREATE TABLE "Member" (id serial PRIMARY KEY, email text UNIQUE);`;
  await exec(
    `${['a', 'b', 'c'].map(create).join('')} CREATE UNIQUE INDEX ON a."Member" (substr(email, 1, 32))`,
  );
  const chosen = await generated(`model Member ${member()}`);
  const declared = await generated(
    ['a', 'c']
      .map((name) => `model In${name} ${member(`@@map("Member")\n  @@schema("${name}")`)}`)
      .join('\n'),
    'schemas = ["a", "c"]',
  );
  const sealing = (...names) =>
    sealFields({ fields: Object.fromEntries(names.map((name) => [`${name}.email`, emailColumn()])) });

  test("an index counts only in the driver adapter's schema", async () => {
    const [a, b] = ['a', 'b'].map((name) =>
      chosen.connect(url, { schema: name }).$extends(sealing('Member')),
    );
    await a.member.create({ data: ada });
    await refuses(() => b.member.create({ data: ada }), /ON "b"\."Member"/);
    expect(columnsOf(b, pool)).toMatchObject([{ schema: 'b', table: 'Member' }]);
  });

  test("an index counts only in the model's @@schema", async () => {
    const client = declared.connect(url).$extends(sealing('Ina', 'Inc'));
    await client.ina.create({ data: { email: 'other' } });
    await refuses(() => client.inc.create({ data: ada }), /ON "c"\."Member"/);
    expect(columnsOf(client, pool).map((location) => location.schema)).toEqual(['a', 'c']);
  });

  test('the search path does not move the index that is looked for', async () => {
    await clientWith({}, connect(`${url}?options=-csearch_path%3Db`)).user.create({ data: fresh });
    expect(await emails()).toEqual(['Ada@x', 'bob@x', 'new@x']);
  });

  test("under row-level security, a look-up sees the rows that the hook's setting shows", async () => {
    const role = `reader_${new URL(url).pathname.slice(1)}`;
    await exec(`CREATE ROLE ${role}; GRANT ALL ON users TO ${role}; ALTER TABLE users ENABLE ROW LEVEL SECURITY;
      CREATE POLICY own ON users USING (name = current_setting('app.name', true))`);
    const scoped = clientWith({}, connect(`${url}?options=-crole%3D${role}`)).$extends((client) => {
      const $allOperations = async ({ args, query }) =>
        (
          await client.$transaction([
            client.$executeRaw`SELECT set_config('app.name', 'ada', true)`,
            query(args),
          ])
        )[1];
      return client.$extends({ query: { $allModels: { $allOperations } } });
    });
    expect(await scoped.user.update({ where: ada, data: { ssn: '2' } })).toMatchObject({ ...one, ssn: '2' });
    expect(await scoped.user.findUnique({ where: { email: 'bob@x' } })).toBe(null);
  });
}
