import 'reflect-metadata';
import {
  And,
  Any,
  Between,
  Brackets,
  Column,
  DeleteDateColumn,
  Entity,
  Equal,
  ILike,
  In,
  IsNull,
  JoinTable,
  Like,
  ManyToMany,
  ManyToOne,
  MoreThan,
  Not,
  OneToMany,
  Or,
  PrimaryGeneratedColumn,
  Raw,
  VersionColumn,
} from 'typeorm';
import { afterAll, beforeEach, describe, expect, test } from 'vitest';
import { encrypted } from '../../src/index.js';
import { columnsOf, sealEntities } from '../../src/integrations/typeorm/index.js';
import { bothSearchKeys, rotated, search } from '../columns/fixtures.js';
import { Box, classNamed, collect, make, rejects, serializerFor } from '../support/setup.js';
import { captureWarnings, kind, manyEmails, otherVersions, refuses } from './database.js';
import { freshSources, isDuplicate, when } from './typeorm-source.js';

const isPostgres = kind === 'postgres';
const isVersion1 = !otherVersions;

class Address {
  @Column('text', { nullable: true }) @encrypted street;
  @Column('text', { nullable: true }) city;
}

@Entity('users')
class User {
  @PrimaryGeneratedColumn() id;
  @Column('varchar', { default: '' }) name;
  @Column('text', { unique: true }) @encrypted email;
  @Column('text', { name: 'ssn_cell', nullable: true }) @encrypted ssn;
  @Column('simple-json', { nullable: true }) @encrypted settings;
  @Column('text', {
    nullable: true,
    transformer: { to: (text) => text && `<${text}>`, from: (text) => text?.slice(1, -1) },
  })
  @encrypted
  wrapped;
  @Column('json', { nullable: true }) extra;
  @Column(() => Address) address;
  @VersionColumn({ type: 'int', default: 1 }) version;
  @DeleteDateColumn() deletedAt;
  @OneToMany(() => Post, (post) => post.author, { cascade: true }) posts;
  @ManyToMany(() => Team, (team) => team.members) teams;
}

@Entity('posts')
class Post {
  @PrimaryGeneratedColumn() id;
  @Column('text') @encrypted body;
  @ManyToOne(() => User, (user) => user.posts, { cascade: ['insert'] }) author;
}

@Entity('teams')
class Team {
  @PrimaryGeneratedColumn() id;
  @Column('text') email;
  @ManyToMany(() => User, (user) => user.teams, { cascade: true }) @JoinTable() members;
}

const Twin = classNamed('Twin');
const serializer = serializerFor([Box, Twin]);
const { database, sourceOf, ownSource } = await freshSources();
const { rows, exec, stored, plan } = database;

const ENTITIES = [User, Post, Team];
const OPTIONS = { serializer, columns: { 'users.email': { search }, 'posts.body': { search } } };
const source = await sourceOf(ENTITIES);
afterAll(() => source.destroy());
const columns = await sealEntities(source, OPTIONS);
const [users, posts, teams] = ENTITIES.map((entity) => source.getRepository(entity));
const select = () => users.createQueryBuilder('u');
const insert = () => source.createQueryBuilder().insert().into(User);
const update = () => source.createQueryBuilder().update(User);
const emails = () => stored(columns['users.email']);
const emailsOf = (found) => found.map(({ email }) => email);
const quoted = (name) => source.driver.escape(name);
// Any update changes the version column.
const wholeTable = () => rows('SELECT * FROM users ORDER BY id');
const TABLES = ['teams_members_users', 'posts', 'teams', 'users'];
const qualifiedUsers = `${{ postgres: 'public', sqlite: 'main', mysql: database.name }[kind]}.users`;
const EMPTY_TABLES = {
  postgres: `${TABLES.map((table) => `DELETE FROM ${table};`).join('')} SELECT setval(oid, 1, false) FROM pg_class WHERE relkind = 'S'`,
  sqlite: [...TABLES, 'sqlite_sequence'].map((table) => `DELETE FROM ${table}`).join(';'),
  mysql: TABLES.map((table) => `DELETE FROM ${table}; ALTER TABLE ${table} AUTO_INCREMENT = 1`).join(';'),
};

beforeEach(async () => {
  await exec(EMPTY_TABLES[kind]);
  await users.save([
    { name: 'ada', email: 'Ada@x', ssn: '1', posts: [{ body: 'first' }] },
    { name: 'bob', email: 'bob@x' },
  ]);
});

describe('writes', () => {
  const added = ['Ada@x', 'bob@x', 'new@x'];
  const changed = ['new@x', 'bob@x'];
  const email = 'new@x';
  test.each([
    ['save of an entity', () => users.save(users.create({ email })), added],
    ['save of a plain object', () => source.manager.save(User, { email }), added],
    [
      'save of a change',
      async () => users.save(Object.assign(await users.findOneBy({ id: 1 }), { email })),
      changed,
    ],
    [
      'save in chunks',
      () => users.save([{ email }, { id: 2, email: 'b' }], { chunk: 1 }),
      ['Ada@x', 'b', email],
    ],
    ['save without listeners', () => users.save({ email }, { listeners: false, reload: false }), added],
    ['a cascade', () => posts.save({ body: '', author: { email } }), added],
    ['a many-to-many cascade', () => teams.save({ email: 't', members: [{ email }] }), added],
    ['insert', () => users.insert([{ email }, { email: 'b' }]), [...added, 'b']],
    ['update', () => users.update(1, { email }), changed],
    ['update by a search', () => users.update({ email: 'ADA@x' }, { email }), changed],
    ['upsert by id', () => users.upsert({ id: 1, email }, ['id']), expect.arrayContaining([email])],
    ['upsert that finds its row', () => users.upsert({ email: 'ADA@X' }, ['email']), ['ADA@X', 'bob@x']],
    ['upsert that finds none', () => users.upsert({ email }, ['email']), added],
    ["the builder's insert", () => insert().values({ email }).execute(), added],
    [
      "an insert by the table's name",
      () => source.createQueryBuilder().insert().into('users', ['email']).values({ email }).execute(),
      added,
    ],
    [
      'orIgnore',
      () =>
        insert()
          .values([{ email: 'BOB@x' }, { email }])
          .orIgnore()
          .execute(),
      added,
    ],
    ["the builder's update", () => update().set({ email }).where({ email: 'ada@x' }).execute(), changed],
    ['a clone of a builder', () => update().set({ email }).where('id = 1').clone().execute(), changed],
    ['a transaction', () => source.transaction((manager) => manager.save(User, { email })), added],
    ['an extended repository', () => users.extend({}).insert({ email }), added],
    [
      'a query runner',
      async () => {
        const runner = source.createQueryRunner();
        await runner.manager.insert(User, { email }).finally(() => runner.release());
      },
      added,
    ],
    ['delete by a search', () => users.delete({ email: 'BOB@x' }), ['Ada@x']],
  ])('%s leaves only cells', async (_name, write, expected) => {
    await write();
    expect(await emails()).toEqual(expected);
  });

  test('renamed, embedded, transformed, JSON and cascaded columns are sealed', async () => {
    const fields = {
      ssn: '2',
      settings: { a: [1] },
      wrapped: 'w',
      address: { street: 'High St', city: 'Leeds' },
    };
    await users.save({ id: 2, ...fields, posts: [{ body: 'second' }] });
    expect(await stored(columns['users.ssn_cell'])).toEqual(['1', '2']);
    expect(await stored(columns['users.settings'])).toEqual([null, '{"a":[1]}']);
    expect(await stored(columns['users.wrapped'])).toEqual([null, '<w>']);
    expect(await stored(columns['users.addressStreet'], `users.${quoted('addressStreet')}`)).toEqual([
      null,
      'High St',
    ]);
    expect(await stored(columns['posts.body'])).toEqual(['first', 'second']);
    expect(await users.findOneBy({ id: 2 })).toMatchObject(fields);
  });

  test('null, and SQL that says NULL, store NULL', async () => {
    await users.updateAll({ ssn: 'x' });
    await users.update(1, { ssn: null });
    await users.update(2, { ssn: () => 'NULL' });
    expect(await stored(columns['users.ssn_cell'])).toEqual([null, null]);
  });

  test.each([
    ['SQL in an insert', () => users.insert({ email: () => "'plain'" })],
    [
      'SQL in an update',
      () =>
        update()
          .set({ email: () => ':e' })
          .setParameter('e', 'plain')
          .execute(),
    ],
    ['SQL in an embedded column', () => users.update(1, { address: { street: () => 'name' } })],
    ['increment', () => users.increment({ id: 1 }, 'ssn', 1)],
    ...when(isVersion1, [
      'an insert from a select',
      () =>
        source
          .createQueryBuilder()
          .insert()
          .into(User, ['email'])
          .valuesFromSelect((qb) => qb.select('t.email').from(Team, 't'))
          .execute(),
    ]),
    ...when(
      !isVersion1,
      [
        'SQL in onConflict',
        () => insert().values({ id: 1, email }).onConflict("(id) DO UPDATE SET ssn_cell = 'plain'").execute(),
        /orUpdate or orIgnore/,
      ],
      [
        'a parameter in orUpdate',
        () =>
          insert()
            .values({ id: 1, email })
            .orUpdate({ conflict_target: ['id'], columns: ['ssn_cell'] })
            .setParameter('ssn_cell', 'plain')
            .execute(),
      ],
    ),
    ...when(kind === 'mysql', [
      'a value that INSERT IGNORE would cut short',
      () =>
        insert()
          .values({ email, ssn: 'x'.repeat(60_000) })
          .orIgnore()
          .execute(),
      /longtext/,
    ]),
    ...when(!isPostgres, [
      "a table's name in another case",
      () => source.createQueryBuilder().update('USERS').set({ email: 'plain' }).execute(),
    ]),
    [
      'a table without its entity',
      () => source.createQueryBuilder().update(qualifiedUsers).set({ email: 'plain' }).execute(),
    ],
    [
      'a conflict on a column without search',
      () => users.upsert({ email, ssn: '1' }, ['ssn']),
      /never conflict/,
    ],
    [
      'a marked field in a JSON column',
      () => users.update(1, { extra: { box: new Box(1, 'plain') } }),
      kind === 'sqlite' ? /marked field.*simple-json/ : /marked field.*simple-json.*Run: ALTER TABLE/,
    ],
  ])('%s is refused', async (_name, write, message) => {
    const before = await wholeTable();
    await refuses(write, message);
    expect(await wholeTable()).toEqual(before);
  });

  test('an upsert that should skip unchanged rows writes them, and warns once', async () => {
    const warnings = captureWarnings();
    const options = { conflictPaths: ['email'], skipUpdateIfNoValuesChanged: true };
    for (const ssn of ['2', '3']) await users.upsert({ email: 'Ada@x', ssn }, options);
    expect((await users.findOneBy({ id: 1 })).ssn).toBe('3');
    expect(warnings()).toEqual(
      ['email', 'ssn_cell'].map((name) =>
        expect.stringMatching(`^SEALPACK_UPSERT_NEVER_SKIPS.*users.${name}`),
      ),
    );
  });

  if (isVersion1)
    test('an insert from a select copies cells into a plain column, and warns', async () => {
      const warnings = captureWarnings();
      await exec('DELETE FROM teams');
      const copy = source.createQueryBuilder().insert().into(Team, ['email']);
      await copy.valuesFromSelect(select().select('u.email').orderBy('u.id')).execute();
      expect(await stored(columns['users.email'], 'teams.email')).toEqual(await emails());
      expect(warnings()).toEqual([expect.stringMatching(/^SEALPACK_CIPHERTEXT_COPIED.*users.email/)]);
    });

  test.each([
    ['text', () => 'é'],
    ['an empty string', () => ''],
    ['zero', () => 0],
    ['false', () => false],
    ['a bigint', () => 2n ** 70n],
    ['a Date', () => new Date(5)],
    ['bytes', () => Buffer.from('ab')],
    ['an array', () => [1, { a: new Date(5) }]],
    ['an object', () => ({ a: { b: [1] }, map: new Map([[1, 2]]) })],
    ['an empty object', () => ({})],
    ['a Map', () => new Map([[1, new Set([2])]])],
    ['an instance', () => new Box(1, 'x')],
  ])('%s keeps its type, and saving it unchanged writes nothing', async (_name, build) => {
    await users.save({ id: 1, ssn: build(), settings: { a: 1 }, wrapped: 'w' });
    await users.update(2, { ssn: build() });
    await users.save({ email, ssn: build() });
    expect(await stored(columns['users.ssn_cell'])).toStrictEqual([build(), build(), build()]);
    const before = await wholeTable();
    const loaded = await users.find({ relations: { posts: true } });
    expect(loaded[0].ssn).toStrictEqual(build());
    await users.save(loaded);
    expect(await wholeTable()).toEqual(before);
  });

  test('a change inside a value is saved, and so is a change of its class', async () => {
    await users.update(1, { ssn: new Box(1, 'x') });
    const user = await users.findOneBy({ id: 1 });
    user.ssn.hidden = 'y';
    await users.save(user);
    expect((await stored(columns['users.ssn_cell']))[0]).toStrictEqual(new Box(1, 'y'));
    user.ssn = make(Twin, { open: 1, hidden: 'y' });
    await users.save(user);
    expect((await stored(columns['users.ssn_cell']))[0]).toBeInstanceOf(Twin);
  });

  test('the saved entity holds values', async () => {
    expect(await users.save({ email })).toMatchObject({ id: 3, email, ssn: null });
  });

  if (isPostgres)
    test('an update returns values', async () => {
      const updated = await update().set({ name: 'n' }).where({ id: 1 }).returning(['ssn']).execute();
      expect(updated.raw[0].ssn_cell).toBe('1');
    });

  if (kind !== 'sqlite')
    test('an insert and a delete return values', async () => {
      const inserted = await insert().values({ email: 'b' }).returning('*').execute();
      expect([inserted.raw[0].email, inserted.generatedMaps[0].email]).toEqual(['b', 'b']);
      const deleted = await source
        .createQueryBuilder()
        .delete()
        .from(User)
        .where({ id: 2 })
        .returning('*')
        .execute();
      expect(deleted.raw[0].email).toBe('bob@x');
    });

  test('soft deletion searches too', async () => {
    await users.softDelete({ email: 'BOB@x' });
    expect(emailsOf(await users.find())).toEqual(['Ada@x']);
    await users.restore({ email: 'bob@x' });
    await users.recover(await users.softRemove(await users.findOneBy({ id: 1 })));
    expect(await users.count()).toBe(2);
    expect(await emails()).toEqual(['Ada@x', 'bob@x']);
  });
});

describe('reads', () => {
  const first = ([row]) => row;
  const ada = () => select().where({ id: 1 });
  test.each([
    [
      'find with select',
      async () => (await users.findOne({ where: { id: 1 }, select: { id: true, email: true } })).email,
    ],
    ['a joined relation', async () => first(await posts.find({ relations: { author: true } })).author.email],
    [
      'a relation by query',
      async () =>
        first(await posts.find({ relations: { author: true }, relationLoadStrategy: 'query' })).author.email,
    ],
    [
      'a page with relations',
      async () =>
        first(await users.find({ relations: { posts: true }, order: { id: 'ASC' }, take: 1 })).email,
    ],
    [
      "the builder's join",
      async () =>
        (await posts.createQueryBuilder('p').leftJoinAndSelect('p.author', 'a').getOne()).author.email,
    ],
    [
      'the relation builder',
      async () => (await source.createQueryBuilder().relation(Post, 'author').of(1).loadOne()).email,
    ],
    ['preload', async () => (await users.preload({ id: 1 })).email],
    ['getRawOne', async () => (await ada().getRawOne()).u_email],
    [
      'getRawMany with a label',
      async () => first(await ada().select('u.email', 'address').getRawMany()).address,
    ],
    ['a label in the text', async () => (await ada().select('u.id, u.email AS address').getRawOne()).address],
    ['a star', async () => (await ada().select('*').getRawOne()).email],
    [
      'a label in capitals',
      async () => (await ada().select('u.email AS Mail').getRawOne())[isPostgres ? 'mail' : 'Mail'],
    ],
    [
      'a star beside another item',
      async () => (await ada().select('u.*, count(*) OVER () AS total').getRawOne()).email,
    ],
    ['a star over a join', async () => (await ada().leftJoin('u.posts', 'p').select('*').getRawOne()).email],
    ['getRawAndEntities', async () => first((await ada().getRawAndEntities()).raw).u_email],
    ['execute', async () => first(await ada().execute()).u_email],
    ...when(kind !== 'sqlite', ['stream', async () => first(await collect(await ada().stream())).u_email]),
  ])('%s decrypts', async (_name, read) => {
    expect(await read()).toBe('Ada@x');
  });

  test("a cell's text in another column stays text", async () => {
    const [{ email: cell }] = await rows('SELECT email FROM users');
    await teams.insert({ email: cell });
    expect((await teams.createQueryBuilder('t').getRawOne()).t_email).toBe(cell);
  });

  test('plaintext and a cell of another column are errors', async () => {
    await rows("UPDATE users SET ssn_cell = CASE id WHEN 1 THEN 'plain' ELSE email END");
    await rejects(users.findOneBy({ id: 1 }), 'ERR_MALFORMED');
    await rejects(users.findOneBy({ id: 2 }), 'ERR_AUTHENTICATION');
  });
});

describe('searches', () => {
  test.each([
    ['a value', { email: 'ADA@X' }, [1]],
    ['a missing value', { email: 'nobody' }, []],
    ['Equal', { email: Equal('bob@x') }, [2]],
    ['In', { email: In(['ada@x', 'BOB@x', 'nobody']) }, [1, 2]],
    ['an empty In', { email: In([]) }, []],
    ['Any', { email: Any(['bob@x']) }, [2]],
    ['Not', { email: Not('ada@x') }, [2]],
    ['Not In', { email: Not(In(['ada@x'])) }, [2]],
    ['Or', { email: Or(Equal('ada@x'), Equal('bob@x')) }, [1, 2]],
    ['And', { email: And(Not('ada@x'), Not(IsNull())) }, [2]],
    ['IsNull without search', { ssn: IsNull() }, [2]],
    ['alternatives', [{ email: 'ada@x', name: 'bob' }, { email: 'bob@x' }], [2]],
  ])('%s finds its rows', async (_name, where, ids) => {
    const idsOf = (found) => found.map(({ id }) => id).sort();
    expect(idsOf(await users.findBy(where))).toEqual(ids);
    expect(idsOf(await select().where(where).getMany())).toEqual(ids);
    expect(
      await select()
        .where(new Brackets((qb) => qb.where(where)))
        .getCount(),
    ).toBe(ids.length);
    expect(await users.existsBy(where)).toBe(ids.length > 0);
    expect((await users.update(where, { name: 'found' })).affected).toBe(ids.length);
  });

  test('a search goes through relations', async () => {
    expect(await posts.countBy({ author: { email: 'ADA@x' } })).toBe(1);
    expect(emailsOf(await users.find({ where: { posts: { body: 'FIRST' } }, take: 5 }))).toEqual(['Ada@x']);
    const joined = posts.createQueryBuilder('p').innerJoin('p.author', 'a');
    expect(await joined.where({ author: { email: 'ada@x' } }).getCount()).toBe(1);
  });

  test("a plain column's label is left alone", async () => {
    expect(emailsOf(await select().orderBy('u_name', 'DESC').getMany())).toEqual(['bob@x', 'Ada@x']);
  });

  test('a column of the same name that is not encrypted is left alone', async () => {
    await teams.save({ email: 'team@x', members: [{ id: 1 }] });
    const found = await teams.find({
      where: { email: Like('t%') },
      relations: { members: true },
      order: { email: 'ASC' },
    });
    expect(emailsOf(found[0].members)).toEqual(['Ada@x']);
    const joined = select()
      .innerJoin('u.teams', 't')
      .where(`${quoted('t')}.${quoted('email')} = 'team@x'`);
    expect((await joined.select('*').getRawOne()).email).toBe('team@x');
  });

  test.each([
    ['Like', () => users.findBy({ email: Like('a%') })],
    ['ILike through a relation', () => posts.findBy({ author: { email: ILike('a%') } })],
    ['MoreThan', () => users.findBy({ email: MoreThan('a') })],
    ['Not Between', () => users.findBy({ email: Not(Between('a', 'b')) })],
    ['Raw', () => users.findBy({ email: Raw((name) => `${name} = 'a'`) })],
    ['equality without search', () => users.findBy({ ssn: '1' })],
    ['an embedded column', () => users.findBy({ address: { street: 'a' } })],
    ['order', () => users.find({ order: { email: 'ASC' } })],
    [
      'order through a relation',
      () => posts.find({ order: { author: { email: 'ASC' } }, relations: { author: true }, take: 1 }),
    ],
    ['where as text', () => select().where('u.email = :e', { e: 'Ada@x' }).getMany()],
    [
      "the database's name",
      () =>
        select()
          .where(`lower(${quoted('u')}.${quoted('ssn_cell')}) = '1'`)
          .getCount(),
    ],
    [
      'a delete by text',
      () => source.createQueryBuilder().delete().from(User).where("email <> 'Ada@x'").execute(),
    ],
    [
      'a join condition',
      () => teams.createQueryBuilder('t').innerJoin(User, 'u', 'u.email = t.email').getMany(),
    ],
    [
      'a subquery',
      () =>
        posts
          .createQueryBuilder('p')
          .where((qb) => `EXISTS ${qb.subQuery().from(User, 'u').where("u.email = 'a'").getQuery()}`)
          .getMany(),
    ],
    ['orderBy', () => select().orderBy('u.email').getMany()],
    ['orderBy a label', () => select().select('u.email', 'e').orderBy('e').getRawMany()],
    ["orderBy TypeORM's label", () => select().orderBy('u_email').getMany()],
    [
      'orderBy a quoted label',
      () => select().orderBy('u.id').addOrderBy(quoted('u_ssn_cell'), 'DESC').getMany(),
    ],
    ['orderBy a label in the text', () => select().select('u.email AS e').orderBy('e').getRawMany()],
    [
      "orderBy a relation's label",
      () => select().leftJoinAndSelect('u.posts', 'p').orderBy('p_body').getMany(),
    ],
    [
      'groupBy a label',
      () => select().select('u.email').addSelect('count(*)').groupBy('u_email').getRawMany(),
    ],
    [
      'groupBy a list',
      () => select().select('u.name').addSelect('u.email', 'e').groupBy('u_name, e').getRawMany(),
    ],
    ['distinctOn a label', () => select().distinctOn(['u_email']).getMany()],
    [
      'a table without its entity',
      () => source.createQueryBuilder().select('x.email').from(qualifiedUsers, 'x').getRawMany(),
    ],
    ['groupBy', () => select().select('count(*)').groupBy('u.email').getRawMany()],
    ['distinct', () => select().select('u.email').distinct().getRawMany()],
    ['a function', () => select().select('upper(u.email)', 'e').getRawMany()],
    ['maximum', () => users.maximum('ssn')],
  ])('%s is refused', (_name, query) => refuses(query));

  test('a search uses the index', async () => {
    await users.insert(manyEmails.slice(0, 500).map((email) => ({ email })));
    await exec(kind === 'mysql' ? 'ANALYZE TABLE users' : 'ANALYZE users');
    const query = select().where({ email: 'user7@x' }).getQueryAndParameters();
    expect(await plan(...query)).toMatch(/(?:Index Scan using|Index Scan on|USING INDEX|range) sealpack_/);
  });

  test('UNIQUE and search hold across a rotation of the data key', async () => {
    const later = await ownSource(ENTITIES, { synchronize: false });
    await sealEntities(later, { ...OPTIONS, serializer: rotated });
    await isDuplicate(later.manager.insert(User, { email: 'ADA@x' }));
    const location = columnsOf(later).find(({ column }) => column === 'email');
    expect(await location.sealed.migrate(location)).toMatchObject({ rotated: 2 });
    await isDuplicate(users.insert({ email: 'ada@x' }));
    expect(await later.manager.countBy(User, { email: 'ada@x' })).toBe(1);
  });

  test.each([
    ['readPlaintext', { search, readPlaintext: true }],
    ['two search keys', { search: { ...search, keys: bothSearchKeys } }],
  ])('with %s, a search finds all rows and an upsert is refused', async (_name, options) => {
    const other = await ownSource(ENTITIES, { synchronize: false });
    await sealEntities(other, { serializer, columns: { 'users.email': options } });
    if (options.readPlaintext) await rows("INSERT INTO users (email) VALUES ('new@x')");
    else await other.manager.insert(User, { email: 'new@x' });
    const found = await other.manager.findBy(User, { email: In(['ada@x', 'NEW@x']) });
    expect(emailsOf(found).sort()).toEqual(['Ada@x', 'new@x']);
    await refuses(() => other.manager.upsert(User, { email: 'new@x' }, ['email']), /could miss its row/);
  });
});
