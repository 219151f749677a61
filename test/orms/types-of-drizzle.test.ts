// The package is built against a short declaration of Drizzle, so this compiles its types against the real ones.
import { cpSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { output, root, scratchFolder } from '../support/setup.js';

const programFor = (dialect, table, type, driver) => `
import { drizzle } from 'drizzle-orm/${driver}';
import { ${table}, uniqueIndex } from 'drizzle-orm/${dialect}-core';
import type { SealedColumn } from 'sealpack/columns';
import { columnsOf, matches, matchesAny, sealDatabase, ${type}, searchTerm } from 'sealpack/drizzle';

declare const column: SealedColumn<Date>;
const users = ${table}('users', { born: ${type}('born', column).notNull() }, (table) => [
  uniqueIndex('born').on(searchTerm(table.born)),
]);
const db = sealDatabase(drizzle('url'));
const [row] = await db.select().from(users).where(matchesAny(users.born, [new Date()]));
export const born: Date = row.born;
// @ts-expect-error
export const text: string = row.born;
// @ts-expect-error
matches(users.born, 'text');
// @ts-expect-error
db.insert(users).values({ born: 'text' });
for (const entry of columnsOf(db, { users })) await entry.sealed.migrate(entry);
`;

test.each([
  ['0.45', '.'],
  ['1.0', 'other-versions'],
])("the adapter's types fit Drizzle %s on each database", { timeout: 180_000 }, async (_version, folder) => {
  const cwd = scratchFolder();
  for (const part of ['dist', 'package.json'])
    cpSync(join(root, part), join(cwd, 'node_modules/sealpack', part), { recursive: true });
  symlinkSync(
    join(root, 'test/orms', folder, 'node_modules/drizzle-orm'),
    join(cwd, 'node_modules/drizzle-orm'),
  );
  const programs = {
    'pg.mts': programFor('pg', 'pgTable', 'sealedText', 'node-postgres'),
    'sqlite.mts': programFor('sqlite', 'sqliteTable', 'sealedSqliteText', 'libsql'),
    'mysql.mts': programFor('mysql', 'mysqlTable', 'sealedMysqlText', 'mysql2'),
  };
  for (const [name, text] of Object.entries(programs)) writeFileSync(join(cwd, name), text);
  const flags = '--noEmit --strict --skipLibCheck --target es2022 --module nodenext'.split(' ');
  expect(
    await output(join(root, 'node_modules/.bin/tsc'), [...flags, ...Object.keys(programs)], { cwd }),
  ).toBe('');
});
