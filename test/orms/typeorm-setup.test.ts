import 'reflect-metadata';
import {
  Check,
  ChildEntity,
  Column,
  DataSource,
  Entity,
  EntitySchema,
  InsertQueryBuilder,
  ManyToOne,
  PrimaryGeneratedColumn,
  SelectQueryBuilder,
  TableInheritance,
  ViewColumn,
  ViewEntity,
} from 'typeorm';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { defineClass, encrypted } from '../../src/index.js';
import { columnsOf, sealEntities } from '../../src/integrations/typeorm/index.js';
import { rotated, search, serializer, tenancy } from '../columns/fixtures.js';
import { make, rejects } from '../support/setup.js';
import { captureWarnings, kind, refuses } from './database.js';
import {
  EncryptionTransformer,
  JSONEncryptionTransformer,
} from './other-versions/node_modules/typeorm-encrypted/lib/index.js';
import { freshSources, isDuplicate, when } from './typeorm-source.js';

const { database, connection, ownSource } = await freshSources();
const { rows, exec, stored } = database;

const marked = { isMarked: true };
let count = 0;
/** An entity with the column `secret`, on a new table unless `name` is given. */
function schemaWith(secret, { name = `t${count++}`, isMarked, ...options } = {}) {
  if (isMarked) {
    const target = { [name]: class {} }[name];
    defineClass(target, { name, encrypted: ['secret'] });
    Object.assign(options, { target, tableName: options.tableName ?? name });
  }
  const id = { type: 'int', primary: true, generated: true };
  const entity = new EntitySchema({
    name,
    columns: { id, team: { type: 'int', default: 0 }, secret },
    ...options,
  });
  const key = `${name}.secret`;
  return { name, key, entity, listed: (column = {}) => ({ serializer, columns: { [key]: column } }) };
}

const secretsIn = async (table) =>
  (await rows(`SELECT secret FROM ${table} ORDER BY id`)).map(({ secret }) => secret);
const adviceOf = (refused) =>
  refused.then(
    () => expect.unreachable(),
    ({ message }) => message.split('Run: ')[1],
  );

describe('declarations', () => {
  test.each([
    ['a length', { type: 'varchar', length: 255 }, /text of any length/],
    ...when(kind === 'mysql', ['the length that MySQL implies', { type: String }, /text of any length/]),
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
    const { entity, listed } = schemaWith({ type: 'text' });
    const own = await ownSource([entity], { synchronize: false });
    await refuses(() => sealEntities(own, { serializer }), /No column/);
    await refuses(() => sealEntities(own, { serializer, columns: { 'User.email': {} } }), /No entity has/);
    await refuses(() => sealEntities(new DataSource(connection), listed()), /initialize/);
    await refuses(
      () => sealEntities({ isInitialized: true, options: { type: 'mssql' } }, listed()),
      /type "mssql"/,
    );
  });

  test('inheritance, defineClass, a second entity on the table and a view', async () => {
    @Entity('pets')
    @TableInheritance({ column: { type: 'varchar', name: 'kind' } })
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
    expect(
      columnsOf(own)
        .map(({ table, column }) => `${table}.${column}`)
        .sort(),
    ).toEqual(['pets.chip', 'pets.owner']);

    const onlyView = await ownSource([Owner], { synchronize: false });
    await refuses(() => columnsOf(onlyView), /after await sealEntities/);
    await sealEntities(onlyView, { serializer, columns: { 'owners.owner': { name: 'pets.owner' } } });
    await refuses(() => columnsOf(onlyView), /only a view has it/);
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

describe('another version of TypeORM', () => {
  test('one that lacks a member is refused, with its name', async () => {
    const { entity, listed } = schemaWith({ type: 'text' });
    const own = await ownSource([entity], { synchronize: false });
    const { prototype } = SelectQueryBuilder;
    const { buildEscapedEntityColumnSelects } = prototype;
    delete prototype.buildEscapedEntityColumnSelects;
    onTestFinished(() => void Object.assign(prototype, { buildEscapedEntityColumnSelects }));
    await refuses(
      () => sealEntities(own, listed()),
      /has no SelectQueryBuilder.buildEscapedEntityColumnSelects/,
    );
  });

  test('one whose writes would not be encrypted is refused', async () => {
    const { entity, listed } = schemaWith({ type: 'text' });
    const own = await ownSource([entity], { synchronize: false });
    const bypass = vi
      .spyOn(InsertQueryBuilder.prototype, 'createValuesExpression')
      .mockImplementation(function () {
        return `(${this.createParameter(this.expressionMap.valuesSet.secret)})`;
      });
    onTestFinished(() => bypass.mockRestore());
    await refuses(() => sealEntities(own, listed()), /writes bypass/);
  });
});

describe('several calls', () => {
  test('it holds before its promise settles, when called twice, and after a restart', async () => {
    const { key, entity, listed } = schemaWith({ type: 'text', unique: true });
    const own = await ownSource([entity]);
    const sealing = sealEntities(own, listed({ search }));
    await own.manager.insert(entity, { secret: 'a' });
    await sealing;
    const columns = await sealEntities(own, listed({ search }));
    await own.manager.insert(entity, { secret: 'b' });
    await own.destroy();
    await own.initialize();
    await own.manager.insert(entity, { secret: 'c' });
    expect(await stored(columns[key])).toEqual(['a', 'b', 'c']);
    await isDuplicate(own.manager.insert(entity, { secret: 'C' }));
  });

  test('a later call adds its columns, and keeps the options and keys of the others', async () => {
    const [first, second] = [schemaWith({ type: 'text' }), schemaWith({ type: 'text' })];
    const own = await ownSource([first.entity, second.entity]);
    await sealEntities(own, first.listed({ search }));
    await refuses(() => sealEntities(own, { serializer, columns: { 'no.such': {} } }), /No entity has/);
    await sealEntities(own, { ...second.listed(), serializer: rotated });
    for (const { entity } of [first, second]) await own.manager.insert(entity, { secret: 'a' });
    const usage = await Promise.all(columnsOf(own).map((column) => column.sealed.keyUsage(column)));
    expect(usage).toEqual([{ k1: 1 }, { k2: 1 }]);
    expect(await own.manager.countBy(first.entity, { secret: 'A' })).toBe(1);
  });

  test('a marked column keeps its search through a call that does not list it', async () => {
    const { entity, listed } = schemaWith({ type: 'text' }, marked);
    const own = await ownSource([entity]);
    await sealEntities(own, listed({ search }));
    await sealEntities(own, { serializer });
    await own.manager.insert(entity, { secret: 'a' });
    expect(await own.manager.countBy(entity, { secret: 'A' })).toBe(1);
  });

  test('a marked entity that is added before a restart is encrypted', async () => {
    @Entity('late')
    class Late {
      @PrimaryGeneratedColumn() id;
      @Column('text') @encrypted secret;
    }
    const { entity, listed } = schemaWith({ type: 'text' });
    const own = await ownSource([entity]);
    await sealEntities(own, listed());
    await own.destroy();
    await own.setOptions({ entities: [entity, Late] }).initialize();
    await own.manager.insert(Late, { secret: 'a' });
    expect(await stored(columnsOf(own).find(({ table }) => table === 'late').sealed)).toEqual(['a']);
  });

  test.each([false, true])('a call inside a migration ends, with synchronize: %s', async (synchronize) => {
    captureWarnings();
    const { name, key, entity, listed } = schemaWith({ type: 'text' });
    let columns;
    class Seed1700000000000 {
      async up(runner) {
        await runner.query(`ALTER TABLE ${name} ADD extra int`);
        await runner.query(`UPDATE ${name} SET extra = 1`);
        columns = await sealEntities(own, listed({ search }));
        await runner.manager.insert(entity, { secret: 'a' });
      }
    }
    const own = await ownSource([entity], {
      migrations: [Seed1700000000000],
      migrationsTableName: `${name}_runs`,
    });
    await own.setOptions({ synchronize }).runMigrations();
    expect(await stored(columns[key])).toEqual(['a']);
  });
});

test('a unique index that long plaintexts prevent is refused with the way round', async () => {
  const { entity, listed } = schemaWith({ type: 'text', unique: true });
  const own = await ownSource([entity]);
  await own.manager.insert(
    entity,
    [1, 2].map((last) => ({ secret: `${'a'.repeat(32)}${last}` })),
  );
  await expect(sealEntities(own, listed({ search, readPlaintext: true }))).rejects.toThrow(
    /unique only after migrate/,
  );
});

if (kind === 'mysql')
  test.each([{ charset: 'utf8mb4' }, { collation: 'utf8mb4_bin' }])(
    "the advice keeps text that the table's character set cannot hold, with %o",
    async (encoding) => {
      const { name, entity, listed } = schemaWith({ type: 'varchar', length: 9, ...encoding });
      const own = await ownSource([entity]);
      await own.manager.insert(entity, { secret: '日本' });
      await exec(`ALTER TABLE ${name} DEFAULT CHARACTER SET latin1`);
      await exec(await adviceOf(sealEntities(own, listed())));
      expect(await secretsIn(name)).toEqual(['日本']);
    },
  );

// MySQL calls a schema a database. TypeORM has none for SQLite.
if (kind !== 'sqlite')
  describe('schemas', () => {
    const usual = kind === 'mysql' ? database.name : 'public';
    const inSchema = (schema) => (kind === 'mysql' ? { database: schema } : { schema });

    async function twins(ours, theirs) {
      const { name, entity, listed } = schemaWith({ type: 'text', unique: true }, ours);
      const schema = `${database.name}_${name}`;
      await exec(`CREATE SCHEMA ${schema}`);
      const twin = schemaWith(
        { type: 'text', unique: true },
        { tableName: name, ...inSchema(schema), ...theirs },
      ).entity;
      return { name, schema, entity, twin, listed, own: await ownSource([entity, twin]) };
    }

    test('a name that fits two tables is refused if only one is marked, and one with its schema leaves the other alone', async () => {
      const { name, schema, entity, twin, listed, own } = await twins(marked);
      await refuses(() => sealEntities(own, listed({ search })), /several schemas/);
      const key = `${usual}.${name}.secret`;
      const columns = await sealEntities(own, { serializer, columns: { [key]: { search } } });
      for (const target of [entity, twin]) await own.manager.insert(target, { secret: 'a' });
      expect(await stored(columns[key], `${name}.secret`)).toEqual(['a']);
      expect(columns[key].name).toBe(`${name}.secret`);
      expect(await secretsIn(`${schema}.${name}`)).toEqual(['a']);
    });

    test('a name that fits two tables without marks encrypts both, and warns', async () => {
      const warnings = captureWarnings();
      const { entity, twin, listed, own } = await twins();
      await sealEntities(own, listed({ search }));
      for (const target of [entity, twin]) await own.manager.insert(target, { secret: 'a' });
      const usage = await Promise.all(columnsOf(own).map((column) => column.sealed.keyUsage(column)));
      expect(usage).toEqual([{ k1: 1 }, { k1: 1 }]);
      expect(warnings()).toEqual([
        expect.stringMatching(/^SEALPACK_COLUMN_IN_SEVERAL_SCHEMAS.*with its schema/),
      ]);
    });

    test('a column that is marked in two schemas has an index and a location in each', async () => {
      const { name, schema, entity, twin, listed, own } = await twins(marked, marked);
      await sealEntities(own, listed({ search }));
      for (const target of [entity, twin]) {
        await own.manager.insert(target, { secret: 'a' });
        await isDuplicate(own.manager.insert(target, { secret: 'A' }));
      }
      await own.manager.insert(twin, { secret: 'b' });
      const columns = columnsOf(own);
      expect(columns.map((column) => [column.schema, column.table])).toEqual([
        [undefined, name],
        [schema, name],
      ]);
      expect(await Promise.all(columns.map((column) => column.sealed.keyUsage(column)))).toEqual([
        { k1: 1 },
        { k1: 2 },
      ]);
    });

    test('an entity that spells out the default schema is on the same table', async () => {
      const { name, key, entity } = schemaWith({ type: 'text' }, marked);
      const spelt = schemaWith(
        { type: 'text' },
        { tableName: name, synchronize: false, ...inSchema(usual) },
      ).entity;
      const own = await ownSource([entity, spelt]);
      const columns = await sealEntities(own, { serializer });
      await own.manager.insert(spelt, { secret: 'a' });
      expect(await stored(columns[key])).toEqual(['a']);
    });

    test('a table of the same name that has no entity is left alone', async () => {
      const { name, entity, listed } = schemaWith({ type: 'text' });
      const own = await ownSource([entity]);
      await sealEntities(own, listed());
      const schema = `${database.name}_${name}`;
      await exec(`CREATE SCHEMA ${schema}; CREATE TABLE ${schema}.${name} AS SELECT 'plain' AS secret`);
      const other = own.createQueryBuilder().select('x.secret').from(`${schema}.${name}`, 'x');
      expect(await other.where("x.secret = 'plain'").getRawMany()).toEqual([{ secret: 'plain' }]);
    });
  });

describe('indexes and checks', () => {
  const runbook = /docs\/operations.md#add-search-to-an-encrypted-column/;

  test('without synchronize, a missing index is named, and the SQL that is given fixes it', async () => {
    const { name, entity, listed } = schemaWith(
      { type: 'text' },
      { uniques: [{ columns: ['team', 'secret'] }] },
    );
    await ownSource([entity]);
    if (kind !== 'mysql')
      await exec(`CREATE UNIQUE INDEX partial ON ${name} (team, substr(secret, 1, 32)) WHERE team > 5`);
    const own = await ownSource([entity], { synchronize: false });
    await refuses(() => sealEntities(own, listed({ search })), runbook);
    await exec(await adviceOf(sealEntities(own, listed({ search }))));
    const warnings = captureWarnings();
    await sealEntities(own, listed({ search }));
    expect(warnings()).toEqual([expect.stringMatching(/^SEALPACK_SEARCH_NOT_INDEXED: Each search/)]);
    await own.manager.insert(entity, [
      { team: 1, secret: 'a' },
      { team: 2, secret: 'a' },
    ]);
    await isDuplicate(own.manager.insert(entity, { team: 1, secret: 'A' }));
  });

  test('a unique index that cannot be created points to the runbook, and that order works', async () => {
    const { name, entity, listed } = schemaWith({ type: 'text' });
    const before = await ownSource([entity]);
    await sealEntities(before, listed());
    await before.manager.insert(entity, [{ secret: 'a' }, { secret: 'b' }]);
    const unique = schemaWith({ type: 'text', unique: true }, { name }).entity;
    const early = await ownSource([unique]);
    await expect(sealEntities(early, listed({ search }))).rejects.toMatchObject({
      code: 'ERR_STORAGE',
      message: expect.stringMatching(runbook),
    });

    await sealEntities(before, listed({ search }));
    const [column] = columnsOf(before);
    await column.sealed.migrate(column);
    const after = await ownSource([unique]);
    await sealEntities(after, listed({ search }));
    await isDuplicate(after.manager.insert(unique, { secret: 'A' }));
  });

  test("another index under the wanted one's name is not taken for it", async () => {
    const { name, entity, listed } = schemaWith({ type: 'text', unique: true });
    const own = (await ownSource([entity])).setOptions({ synchronize: false });
    const [taken] = /sealpack_\w+/.exec(await adviceOf(sealEntities(own, listed({ search }))));
    await exec(`CREATE INDEX ${taken} ON ${name} (team)`);
    await rejects(sealEntities(own.setOptions({ synchronize: true }), listed({ search })), 'ERR_STORAGE');
  });

  test('the CHECK of the manual survives synchronize and a generated migration', async () => {
    @Entity('checked')
    @Check('secret_is_encrypted', "substr(secret, 1, 5) = 'nKJzc'")
    class Checked {
      @PrimaryGeneratedColumn() id;
      @Column('text', { nullable: true }) @encrypted secret;
    }
    await ownSource([Checked]);
    // On MySQL, TypeORM neither creates nor drops a CHECK.
    if (kind === 'mysql')
      await exec(
        "ALTER TABLE checked ADD CONSTRAINT secret_is_encrypted CHECK (substr(secret, 1, 5) = 'nKJzc')",
      );
    const own = await ownSource([Checked]);
    await sealEntities(own, { serializer });
    await own.manager.insert(Checked, [{ secret: 'a' }, { secret: null }]);
    await expect(exec("INSERT INTO checked (secret) VALUES ('plain')")).rejects.toThrow(
      /secret_is_encrypted/,
    );
    expect((await own.driver.createSchemaBuilder().log()).upQueries).toEqual([]);
  });

  if (kind !== 'sqlite')
    test('an index that the entity names with synchronize: false survives both too', async () => {
      const uniques = [{ columns: ['team', 'secret'] }];
      const { name, entity, listed } = schemaWith({ type: 'text' }, { uniques });
      const before = (await ownSource([entity])).setOptions({ synchronize: false });
      const statement = await adviceOf(sealEntities(before, listed({ search })));
      await exec(statement);
      const indices = [{ name: /sealpack_\w+/.exec(statement)[0], synchronize: false }];
      const after = await ownSource([schemaWith({ type: 'text' }, { name, uniques, indices }).entity]);
      expect((await after.driver.createSchemaBuilder().log()).upQueries).toEqual([]);
      captureWarnings();
      await sealEntities(after.setOptions({ synchronize: false }), listed({ search }));
    });
});

describe('a way in and a way out', () => {
  /** Follows the advice for a column whose type is unfit, and then encrypts it. */
  async function convert(former, values, declared, options) {
    const { name, key, entity, listed } = schemaWith(former);
    const before = await ownSource([entity]);
    await before.manager.insert(
      entity,
      values.map((secret) => ({ secret })),
    );
    const statement = await adviceOf(sealEntities(before, listed(options)));
    if (statement) await exec(statement);

    const retyped = schemaWith(declared, { name }).entity;
    const during = await ownSource([retyped]);
    await sealEntities(during, listed(options));
    const read = async (source) =>
      (await source.manager.find(retyped, { order: { id: 'ASC' } })).map(({ secret }) => secret);
    expect(await read(during)).toEqual(values);
    const [column] = columnsOf(during);
    expect(await column.sealed.migrate(column)).toMatchObject({ failed: 0 });

    const after = await ownSource([retyped]);
    const columns = await sealEntities(after, listed({ search: options.search }));
    expect(await read(after)).toEqual(values);
    expect(await stored(columns[key])).toHaveLength(values.length);
    return after.getRepository(retyped);
  }

  test.each([
    ['varchar', { type: 'varchar', length: 255 }, 'a', { type: 'text' }, true],
    [
      'nullable varchar',
      { type: 'varchar', length: 9, nullable: true },
      null,
      { type: 'text', nullable: true },
      true,
    ],
    ['int', { type: 'int' }, 7, { type: 'text' }, Number],
    ['json', { type: 'json' }, { a: [1] }, { type: 'simple-json' }, true],
  ])(
    'the advice for a column of %s keeps its data',
    async (_name, former, value, declared, readPlaintext) => {
      await convert(former, [value], declared, { readPlaintext });
    },
  );

  const former = { key: '07'.repeat(32), ivLength: 16 };
  test.each(['aes-256-gcm', 'aes-256-cbc'])(
    'a column is imported from typeorm-encrypted with %s',
    async (algorithm) => {
      const transformer = new EncryptionTransformer({ ...former, algorithm });
      const imported = await convert(
        { type: 'varchar', length: 255, nullable: true, transformer },
        ['Ada@x', 'é', ''],
        { type: 'text', nullable: true },
        { search, readPlaintext: (text) => transformer.from(text) },
      );
      expect(await imported.countBy({ secret: 'ADA@x' })).toBe(1);
    },
  );

  test('a JSON column is imported from typeorm-encrypted', async () => {
    const transformer = new JSONEncryptionTransformer({ ...former, algorithm: 'aes-256-gcm' });
    const readPlaintext = (text) => transformer.from(JSON.parse(text));
    await convert({ type: 'json', transformer }, [{ a: [1] }], { type: 'text' }, { readPlaintext });
  });

  test('writePlaintext decrypts a column, and searches find both forms meanwhile', async () => {
    const { name, entity, listed } = schemaWith({ type: 'text', unique: true });
    const before = (await ownSource([entity])).setOptions({ synchronize: false });
    const creation = await adviceOf(sealEntities(before, listed({ search })));
    await exec(creation);
    await before.manager.insert(entity, { secret: 'old' });
    const [index] = /sealpack_\w+/.exec(creation);
    await exec(`DROP INDEX ${index}${kind === 'mysql' ? ` ON ${name}` : ''}`);

    const during = await ownSource([entity]);
    await sealEntities(during, listed({ search, readPlaintext: true, writePlaintext: true }));
    const alike = ['1', '2'].map((end) => 'x'.repeat(32) + end);
    await during.manager.insert(
      entity,
      alike.map((secret) => ({ secret })),
    );
    expect(await during.manager.countBy(entity, [{ secret: 'old' }, { secret: alike[0] }])).toBe(2);
    const [column] = columnsOf(during);
    await column.sealed.migrate(column);
    expect(await secretsIn(name)).toEqual(['old', ...alike]);
  });
});
