// The groups with a `project` need with-servers.sh, and what `npm run test:orms` installs.
import { off, without } from '../fault.js';

const CODEC = 'columns/cell-codec.ts';
const POSTGRES = 'columns/tables/postgres.ts';
const TRIGGERS = 'columns/tables/postgres-triggers.ts';
const SQLITE = 'columns/tables/sqlite.ts';
const typeorm = (name) => `integrations/typeorm/${name}.ts`;
const drizzle = (name) => `integrations/drizzle/${name}.ts`;
const prisma = (name) => `integrations/prisma/${name}.ts`;

export const FAULTS = [
  {
    promise: 'A cell hides all of its value, and opens only in its own column and row, with its own term',
    tests: ['test/columns/sealed-column.test.ts'],
    faults: [
      without(CODEC, ", encrypt: 'all'"),
      without('columns/cell.ts', '${name}'),
      without('columns/cell.ts', '${term}'),
      without('columns/cell.ts', '${row}'),
      ['columns/sealed-column.ts', "'row' in options", 'options.row'],
      [CODEC, '!cell && readPlaintext', '!cell'],
      ['columns/cell.ts', 'hasHeader(record) ?', 'true ?'],
      off('columns/cell.ts', 'hasHeader(fromBase64url(wholeGroups)!)'),
      without('columns/search-terms.ts', '/${this.#name}'),
    ],
  },
  {
    promise: 'A migration loses no write and no row',
    tests: [
      'test/columns/sqlite.test.ts',
      '-t',
      'between its read|NOCASE|tells apart|refuses|staged|binding|bound cells|empty key|sets the cell',
    ],
    faults: [
      [SQLITE, 't.${column} = ? COLLATE BINARY', '? IS NOT NULL'],
      [SQLITE, '= ? COLLATE BINARY', '= ?'],
      off(SQLITE, 'rewritten.all(...row.key, next).length > 0'),
      off('columns/migration.ts', 'this.options.bindRows === undefined'),
      off('columns/renewal.ts', "stored.id === ''"),
      [SQLITE, 'collation === undefined', 'true'],
      without('columns/migration.ts', 'else await this.#migrateAlone(row);'),
      without('columns/renewal.ts', ' || serializer.isStaged(before.keyId)'),
      ['columns/renewal.ts', ': rotation.row;', ': undefined;'],
      ['columns/table.ts', '!uniqueIndexes.some(', 'false && !uniqueIndexes.some('],
    ],
  },
  {
    promise: 'On PostgreSQL, a migration loses no write, a name stays a name, and a count is whole',
    project: 'servers',
    tests: [
      'test/servers/columns.test.ts',
      '-t',
      'PostgreSQL.*(?:between its read|locked row|midway|DROP|triggers)',
    ],
    faults: [
      without(POSTGRES, ' AND t.${column} = given.seen COLLATE "C"'),
      [POSTGRES, 't.${column} = $${free + 1}::text COLLATE "C"', '$${free + 1}::text IS NOT NULL'],
      without(POSTGRES, ", ${failsUnlessEqual(`t.${column}`, 'given.next')} AS checked"),
      without(POSTGRES, 'RETURNING ${failsUnlessEqual(`t.${column}`, `$${free}::text`)}'),
      off(POSTGRES, 'description.hasAfterTrigger'),
      without(TRIGGERS, 'SET CONSTRAINTS ALL IMMEDIATE;'),
      [TRIGGERS, 'literal(part as string)', "`'${part}'`"],
      off(POSTGRES, 'rows.some(({ value }) => value === null)'),
      ['columns/table.ts', `name.replaceAll('"', '""')`, 'name'],
    ],
  },
  {
    promise: "The command changes nothing under flags that contradict the column's cells",
    tests: ['test/columns/command.test.ts', '-t', 'another name|another normalization|one tenant'],
    faults: [
      ['cli/column-checks.ts', 'if (!refusal) return;', 'return;'],
      ['cli/column-checks.ts', 'if (unknown === undefined) return;', 'return;'],
      ['cli/column.ts', '|| where || allRows', '|| true'],
      without('cli/column.ts', 'conditions.push([tenantColumn, tenant]);'),
    ],
  },
  {
    promise: 'TypeORM encrypts each write or throws, and no query compares cells',
    project: 'orms',
    tests: [
      'test/orms/typeorm.test.ts',
      '-t',
      'writes (?:insert|SQL|a marked)|Like is|orderBy|missing index|without its entity',
    ],
    faults: [
      [typeorm('index'), 'sealed.sealSync(stored)', 'stored'],
      without(typeorm('builders'), 'checkWrites(this, catalog());'),
      without(typeorm('builders'), 'checkTables(this, catalog());'),
      without(typeorm('builders'), 'checkUses(this, names, () => selectedColumns(this, catalog()));'),
      [typeorm('uses'), 'names.check(fragment, labels)', 'names.check(fragment)'],
      off(typeorm('index'), 'JSON_TYPES.includes(column.type)'),
      off('columns/term-indexes.ts', 'isPartial && !wanted.where'),
    ],
  },
  {
    promise: 'Drizzle encrypts each write or throws, and no query compares cells',
    project: 'orms',
    tests: ['test/orms/drizzle.test.ts'],
    faults: [
      [drizzle('column'), 'column.sealSync(value)', 'value'],
      off(drizzle('column'), 'sealingOf(column)!.isChecked'),
      [drizzle('column'), 'if (sealing.isChecked)', 'if (true)'],
      [drizzle('database'), 'get: parameter.make', 'value: parameter.make()'],
      [drizzle('database'), 'sealed.sealSync(value ?? null)', 'value'],
      off(drizzle('database'), '!isSafe'),
      [drizzle('uses'), 'return isInList && startsItem', 'return true || isInList && startsItem'],
    ],
  },
  {
    promise: 'Prisma encrypts each write or throws, and no query compares cells',
    project: 'orms',
    tests: [
      'test/orms/prisma.test.ts',
      '-t',
      'writes (?:create|a nested create|@unique)|orderBy|extensions|look-up',
    ],
    faults: [
      [prisma('request'), 'return sealed.seal(value);', 'return value;'],
      [prisma('request'), 'if (!field.target) return value;', 'return value;'],
      off(prisma('request'), 'COMPARING.includes(name)'),
      off(prisma('layers'), "typeof base.$on !== 'function'"),
      [prisma('layers'), 'build([...extensions, next])', 'add(this, next)'],
      [prisma('upserts'), 'return upsert(given);', 'throw error;'],
      [prisma('uniqueness'), 'if (missing)', 'if (false)'],
    ],
  },
];
