// These need `with-servers.sh --mariadb`, and what `npm run test:orms` installs.
import { off, without } from '../fault.js';

const [index, builders, catalog, indexes, uses] = ['index', 'builders', 'catalog', 'indexes', 'uses'].map(
  (name) => `integrations/typeorm/${name}.ts`,
);

export const FAULTS = [
  {
    promise: 'TypeORM encrypts each write or throws, and no query compares cells',
    project: 'orms-sqlite',
    tests: ['test/orms/typeorm.test.ts'],
    faults: [
      [index, 'sealed.sealSync(stored)', 'stored'],
      off(index, 'JSON_TYPES.includes(column.type)'),
      without(builders, 'checkWrites(this, catalog());'),
      without(builders, 'checkTables(this, catalog());'),
      without(builders, 'checkUses(this, names, () => selectedColumns(this, catalog()));'),
      [builders, 'if (insertFromSelect)', 'if (false)'],
      [catalog, 'tablePath.toLowerCase()', 'tablePath'],
      [builders, 'skipUpdateIfNoValuesChanged && overwrite', 'false && overwrite'],
      [uses, 'names.check(fragment, labels)', 'names.check(fragment)'],
    ],
  },
  {
    promise: 'MySQL is never sent a cell that it would cut short',
    project: 'orms-mysql',
    tests: ['test/orms/typeorm.test.ts', 'test/orms/prisma.test.ts', '-t', 'cut short'],
    faults: [
      off(index, "catalog().dialect.name === 'mysql'"),
      ['integrations/prisma/request.ts', 'if (mysqlType)', 'if (false)'],
    ],
  },
  {
    promise: "TypeORM 0.3's older upserts store no plaintext",
    project: 'orms-other-sqlite',
    tests: ['test/orms/typeorm.test.ts', '-t', 'is refused'],
    faults: [
      [builders, 'if (onConflict)', 'if (false)'],
      off(builders, 'onUpdate?.columns?.includes(column.databaseName)'),
    ],
  },
  {
    promise:
      'no later call, second entity or unknown version of TypeORM stores plaintext, and uniqueness holds',
    project: 'orms-postgres',
    tests: ['test/orms/typeorm-setup.test.ts'],
    faults: [
      [index, 'new Catalog(source, options, source[CATALOG])', 'new Catalog(source, options)'],
      [index, '.serializer }, catalog())', '.serializer })'],
      without(index, 'checkMembers(source);'),
      [index, 'if (written)', 'if (false)'],
      [index, 'if (unlocated)', 'if (false)'],
      [catalog, 'schema = usual', 'schema'],
      off(catalog, 'unmarked.length < places.length'),
      [catalog, 'if (!statement)', 'if (true)'],
      [indexes, 'else if (index.isUnique)', 'else if (false)'],
      [indexes, 'if (await isMissing(runner, dialect, index))', 'if (false)'],
      off('columns/blind-indexes.ts', 'isPartial && !wanted.where'),
    ],
  },
];
