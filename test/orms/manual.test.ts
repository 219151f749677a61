// Each ORM's example in docs/orms.md is compiled against that ORM's own types, and run.
import { cpSync, mkdirSync, readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CELL, searchKey } from '../columns/fixtures.js';
import { promisedOutput } from '../everywhere/consumer.js';
import { programOf } from '../support/page-program.js';
import { entryOf, key, output, root, scratchFolder } from '../support/setup.js';
import { freshDatabase } from './database.js';

const { url, rows } = await freshDatabase();
const sections = readFileSync(join(root, 'docs/orms.md'), 'utf8').split(/^## /m);
const sectionOn = (title) => sections.find((text) => text.startsWith(`${title}\n`));
const blocksIn = (text, language) =>
  [...text.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\`$`, 'gm'))].map(([, code]) => code);

/** A project with a copy of the built package, which must find the ORMs beside it. */
function project() {
  const folder = scratchFolder();
  const modules = join(folder, 'node_modules');
  for (const part of ['dist', 'package.json'])
    cpSync(join(root, part), join(modules, 'sealpack', part), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(modules, 'sealpack/node_modules'));
  const installed = join(root, 'test/orms/node_modules');
  for (const name of readdirSync(installed)) symlinkSync(join(installed, name), join(modules, name));
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  return folder;
}

async function setUpPrisma(cwd) {
  const head = `generator client {
    provider = "prisma-client"
    output = "../generated"
    importFileExtension = "js"
  }
  datasource db {
    provider = "postgresql"
  }\n`;
  mkdirSync(join(cwd, 'prisma'));
  writeFileSync(join(cwd, 'prisma/schema.prisma'), head + blocksIn(sectionOn('Prisma'), 'prisma'));
  const env = { CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: '/bin/false' };
  await output('node_modules/.bin/prisma', ['generate'], { cwd, env });
  await rows(
    `CREATE TABLE "User" (id serial PRIMARY KEY, email text); ${blocksIn(sectionOn('Prisma'), 'sql')}`,
  );
}

test.each([
  ['TypeORM', 'users', () => {}],
  ['Drizzle', 'users', () => rows('CREATE TABLE users (id serial PRIMARY KEY, email text)')],
  ['Prisma', '"User"', setUpPrisma],
])(
  'the example for %s compiles, runs, and prints what it says',
  { timeout: 180_000 },
  async (title, table, setUp) => {
    const cwd = project();
    await rows(`DROP TABLE IF EXISTS ${table}`);
    await setUp(cwd);
    const program = programOf(
      [sections[0], sectionOn(title), sectionOn('Tenants')].flatMap((text) => blocksIn(text, 'ts')),
    );
    writeFileSync(join(cwd, 'page.ts'), program);
    const flags =
      '--strict --skipLibCheck --types node --target es2022 --module nodenext --experimentalDecorators --emitDecoratorMetadata';
    await output(join(root, 'node_modules/.bin/tsc'), [...flags.split(' '), 'page.ts'], { cwd });
    const env = {
      DATABASE_URL: url,
      SEALPACK_KEYS: entryOf(key),
      SEALPACK_SEARCH_KEYS: entryOf(searchKey),
      FORCE_COLOR: undefined,
    };
    expect(await output(process.execPath, ['page.js'], { cwd, env })).toBe(promisedOutput(program));
    expect(await rows(`SELECT email FROM ${table}`)).toEqual([{ email: expect.stringMatching(CELL) }]);
  },
);
