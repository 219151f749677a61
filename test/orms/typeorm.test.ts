import 'reflect-metadata';
import {
  And,
  Any,
  Between,
  Brackets,
  ChildEntity,
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  EntitySchema,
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
  TableInheritance,
  VersionColumn,
  ViewColumn,
  ViewEntity,
} from 'typeorm';
import { afterAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { defineClass, encrypted } from '../../src/index.js';
import { sealEntities } from '../../src/integrations/typeorm/index.js';
import { bothSearchKeys, rotated, search, tenancy } from '../columns/fixtures.js';
import { Box, classNamed, collect, make, rejects, serializerFor } from '../support/setup.js';
import { freshDatabase, manyEmails, refuses } from './database.js';

class Address {
  @Column('text', { nullable: true }) @encrypted street;
  @Column('text', { nullable: true }) city;
}

@Entity('users')
class User {
  @PrimaryGeneratedColumn() id;
  @Column('text', { default: '' }) name;
  @Column('text', { unique: true }) @encrypted email;
  @Column('text', { name: 'ssn_cell', nullable: true }) @encrypted ssn;
  @Column('simple-json', { nullable: true }) @encrypted settings;
  @Column('text', {
    nullable: true,
    transformer: { to: (text) => text && `<${text}>`, from: (text) => text?.slice(1, -1) },
  })
  @encrypted
  wrapped;
  @Column('jsonb', { nullable: true }) extra;
  @Column(() => Address) address;
  @VersionColumn({ type: 'int', default: 1 }) version;
  @DeleteDateColumn({ type: 'timestamptz' }) deletedAt;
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
const { url, rows, stored, plan } = await freshDatabase();
const sourceOf = (entities, options) =>
  new DataSource({ type: 'postgres', url, entities, synchronize: true, ...options }).initialize();
async function ownSource(entities, options) {
  const own = await sourceOf(entities, options);
  onTestFinished(() => own.destroy());
  return own;
}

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
const wholeTable = () => rows('SELECT xmin::text, * FROM users ORDER BY id');

beforeEach(async () => {
  await rows('TRUNCATE users, posts, teams RESTART IDENTITY CASCADE');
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
    expect(await stored(columns['users.addressStreet'], 'users."addressStreet"')).toEqual([null, 'High St']);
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
    [
      'an insert from a select',
      () =>
        source
          .createQueryBuilder()
          .insert()
          .into(User, ['email'])
          .valuesFromSelect((qb) => qb.select('t.email').from(Team, 't'))
          .execute(),
    ],
    [
      'a table without its entity',
      () => source.createQueryBuilder().update('public.users').set({ email: 'plain' }).execute(),
    ],
    [
      'a conflict on a column without search',
      () => users.upsert({ email, ssn: '1' }, ['ssn']),
      /never conflict/,
    ],
    [
      'a marked field in a JSON column',
      () => users.update(1, { extra: { box: new Box(1, 'plain') } }),
      /marked field/,
    ],
  ])('%s is refused', async (_name, write, message) => {
    const before = await wholeTable();
    await refuses(write, message);
    expect(await wholeTable()).toEqual(before);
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

  test('the saved entity, and what RETURNING gives, hold values', async () => {
    expect(await users.save({ email })).toMatchObject({ email, ssn: null });
    const inserted = await insert().values({ email: 'b' }).returning('*').execute();
    expect([inserted.raw[0].email, inserted.generatedMaps[0].email]).toEqual(['b', 'b']);
    const updated = await update().set({ name: 'n' }).where({ id: 1 }).returning(['ssn']).execute();
    expect(updated.raw[0].ssn_cell).toBe('1');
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
    ['getRawAndEntities', async () => first((await ada().getRawAndEntities()).raw).u_email],
    ['execute', async () => first(await ada().execute()).u_email],
    ['stream', async () => first(await collect(await ada().stream())).u_email],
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

  test("a plain column's label, and a table of the same name in another schema, are left alone", async () => {
    expect(emailsOf(await select().orderBy('u_name', 'DESC').getMany())).toEqual(['bob@x', 'Ada@x']);
    await rows("CREATE SCHEMA other; CREATE TABLE other.users AS SELECT 'plain' AS email");
    const other = source.createQueryBuilder().select('x.email').from('other.users', 'x');
    expect(await other.where("x.email = 'plain'").getRawMany()).toEqual([{ email: 'plain' }]);
  });

  test('a column of the same name that is not encrypted is left alone', async () => {
    await teams.save({ email: 'team@x', members: [{ id: 1 }] });
    const found = await teams.find({
      where: { email: Like('t%') },
      relations: { members: true },
      order: { email: 'ASC' },
    });
    expect(emailsOf(found[0].members)).toEqual(['Ada@x']);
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
    ["the database's name", () => select().where(`lower("u"."ssn_cell") = '1'`).getCount()],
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
    ['orderBy a quoted label', () => select().orderBy('u.id').addOrderBy('"u_ssn_cell"', 'DESC').getMany()],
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
      () => source.createQueryBuilder().select('x.email').from('public.users', 'x').getRawMany(),
    ],
    ['groupBy', () => select().select('count(*)').groupBy('u.email').getRawMany()],
    ['distinct', () => select().select('u.email').distinct().getRawMany()],
    ['a function', () => select().select('upper(u.email)', 'e').getRawMany()],
    ['maximum', () => users.maximum('ssn')],
  ])('%s is refused', (_name, query) => refuses(query));

  test('a search uses the index', async () => {
    await users.insert(manyEmails.map((email) => ({ email })));
    await rows('ANALYZE users');
    const query = select().where({ email: 'user7@x' }).getQueryAndParameters();
    expect(await plan(...query)).toMatch(/Index Scan (?:using|on) sealpack_/);
  });

  test('UNIQUE and search hold across a rotation of the data key', async () => {
    const later = await ownSource(ENTITIES);
    const { 'users.email': column } = await sealEntities(later, { ...OPTIONS, serializer: rotated });
    await expect(later.manager.insert(User, { email: 'ADA@x' })).rejects.toMatchObject({ code: '23505' });
    const location = { db: later.driver.master, table: 'users', column: 'email', primaryKey: 'id' };
    expect(await column.migrate(location)).toMatchObject({ rotated: 2 });
    await expect(users.insert({ email: 'ada@x' })).rejects.toMatchObject({ code: '23505' });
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

describe('setting up', () => {
  let count = 0;
  function schemaWith(secret, options) {
    const name = `t${count++}`;
    const id = { type: 'int', primary: true, generated: true };
    const entity = new EntitySchema({
      name,
      columns: { id, team: { type: 'int', default: 0 }, secret },
      ...options,
    });
    return {
      name,
      entity,
      listed: (column = {}) => ({ serializer, columns: { [`${name}.secret`]: column } }),
    };
  }

  test.each([
    ['a length', { type: 'varchar', length: 255 }, /text of any length/],
    ['another type', { type: 'int' }, /text of any length/],
    ['a default', { type: 'text', default: 'plain' }, /value that the database makes/],
    ['a primary key', { type: 'text', primary: true }, /primary or foreign key/],
    ['unique without search', { type: 'text', unique: true }, /only with the search option/],
  ])('a column with %s is refused', async (_name, secret, message) => {
    const { entity, listed } = schemaWith(secret);
    const own = await ownSource([entity], { synchronize: false });
    await refuses(() => sealEntities(own, listed()), message);
  });

  test('a wrong name, a source that is not ready, and one without marks are refused', async () => {
    const own = await ownSource([schemaWith({ type: 'text' }).entity], { synchronize: false });
    await refuses(() => sealEntities(own, { serializer }), /No column/);
    await refuses(() => sealEntities(source, { serializer, columns: { 'User.email': {} } }), /"users.email"/);
    await refuses(() => sealEntities(new DataSource({ type: 'postgres', url }), OPTIONS), /initialize/);
  });

  test('without synchronize, a missing index is named, and the SQL that is given mends it', async () => {
    const { name, entity, listed } = schemaWith(
      { type: 'text' },
      { uniques: [{ columns: ['team', 'secret'] }] },
    );
    await ownSource([entity]);
    await rows(`CREATE UNIQUE INDEX ON ${name} (team, substr(secret, 1, 32)) WHERE team > 5`);
    const own = await ownSource([entity], { synchronize: false });
    const { message } = await sealEntities(own, listed({ search })).catch((error) => error);
    await rows(message.split('Run: ')[1]);
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    await sealEntities(own, listed({ search }));
    expect(warn.mock.calls.map(([, { code }]) => code)).toEqual(['SEALPACK_SEARCH_NOT_INDEXED']);
    await own.manager.insert(entity, [
      { team: 1, secret: 'a' },
      { team: 2, secret: 'a' },
    ]);
    await expect(own.manager.insert(entity, { team: 1, secret: 'A' })).rejects.toMatchObject({
      code: '23505',
    });
  });

  test('it holds before its promise settles, when called twice, and after a restart', async () => {
    const own = await ownSource(ENTITIES);
    const sealing = sealEntities(own, OPTIONS);
    await own.manager.insert(User, { email: 'a' });
    await sealing;
    await sealEntities(own, OPTIONS);
    await own.manager.insert(User, { email: 'b' });
    await own.destroy();
    await own.initialize();
    await own.manager.insert(User, { email: 'c' });
    expect(await emails()).toEqual(['Ada@x', 'bob@x', 'a', 'b', 'c']);
    await expect(own.manager.insert(User, { email: 'C' })).rejects.toMatchObject({ code: '23505' });
  });

  test('inheritance, defineClass, a second entity on the table and a view', async () => {
    @Entity('pets')
    @TableInheritance({ column: { type: 'text', name: 'kind' } })
    class Pet {
      @PrimaryGeneratedColumn() id;
      @Column('text') @encrypted owner;
    }
    @ChildEntity()
    class Dog extends Pet {
      @Column('text', { nullable: true }) chip;
    }
    defineClass(Dog, { name: 'Dog', encrypted: ['chip'] });
    @Entity('pets', { synchronize: false })
    class Unmarked {
      @PrimaryGeneratedColumn() id;
      @Column('text') owner;
    }
    @ViewEntity('owners', { expression: 'SELECT owner FROM pets' })
    class Owner {
      @ViewColumn() owner;
    }
    const own = await ownSource([Pet, Dog, Unmarked, Owner]);
    const sealed = await sealEntities(own, {
      serializer,
      columns: { 'owners.owner': { name: 'pets.owner' } },
    });
    await own.manager.save(make(Dog, { owner: 'ada', chip: '7' }));
    expect(await own.manager.find(Pet)).toEqual([make(Dog, { id: 1, owner: 'ada', chip: '7' })]);
    await own.manager.update(Unmarked, 1, { owner: 'bob' });
    expect(await stored(sealed['pets.owner'])).toEqual(['bob']);
    expect(await stored(sealed['pets.chip'])).toEqual(['7']);
    expect((await own.manager.find(Owner))[0].owner).toBe('bob');
  });

  test('a mark on a relation is refused', async () => {
    @Entity('nodes')
    class Node {
      @PrimaryGeneratedColumn() id;
      @ManyToOne(() => Node) @encrypted parent;
    }
    const own = await ownSource([Node], { synchronize: false });
    await refuses(() => sealEntities(own, { serializer }), /relation "parent"/);
  });

  test("a tenant's keys work once they are loaded", async () => {
    const { tenants, current, options } = tenancy();
    const { name, entity } = schemaWith({ type: 'text', unique: true });
    const own = await ownSource([entity]);
    await sealEntities(own, {
      serializer: options.serializer,
      columns: { [`${name}.secret`]: { search: options.search } },
    });
    await refuses(() => own.manager.insert(entity, { secret: 'a' }), /tenants\.load/);
    for (const tenant of ['acme', 'bolt']) {
      await tenants.load((current.tenant = tenant), { create: true });
      await own.manager.insert(entity, { secret: 'a' });
    }
    expect(await own.manager.findBy(entity, { secret: 'A' })).toEqual([{ id: 2, team: 0, secret: 'a' }]);
    await rejects(own.manager.findOneBy(entity, { id: 1 }), 'ERR_KEY_NOT_FOUND');
    await tenants.load((current.tenant = 'without keys'));
    expect(await own.manager.countBy(entity, { secret: 'a' })).toBe(0);
  });
});
