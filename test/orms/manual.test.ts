// Each ORM's examples, from docs/orms.md and then its reference page, are compiled against its own types and run.
import { cpSync, mkdirSync, readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CELL, searchKey } from '../columns/fixtures.js';
import { promisedOutput } from '../everywhere/consumer.js';
import { programOf } from '../support/page-program.js';
import { entryOf, key, output, root, scratchFolder } from '../support/setup.js';
import { freshDatabase } from './database.js';
import { EncryptionTransformer } from './other-versions/node_modules/typeorm-encrypted/lib/index.js';

const FORMER_KEY = '07'.repeat(32);
const { url, rows } = await freshDatabase();
const page = (name) => readFileSync(join(root, `docs/${name}.md`), 'utf8');
const sections = page('orms').split(/^## /m);
const sectionOn = (title) => sections.find((text) => text.startsWith(`${title}\n`));
const blocksIn = (text, language) =>
  [...text.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\`$`, 'gm'))].map(([, code]) => code);

/** A project with a copy of the built package, which must find the ORMs beside it. */
function project(overrides) {
  const folder = scratchFolder();
  const modules = join(folder, 'node_modules');
  for (const part of ['dist', 'package.json'])
    cpSync(join(root, part), join(modules, 'sealpack', part), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(modules, 'sealpack/node_modules'));
  const [usual, other] = ['.', 'other-versions'].map((part) => join(root, 'test/orms', part, 'node_modules'));
  for (const name of new Set([...readdirSync(usual), ...overrides]))
    symlinkSync(join(overrides.includes(name) ? other : usual, name), join(modules, name));
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  return folder;
}

/** The table that the reference imports, as typeorm-encrypted left it. */
async function setUpTypeorm() {
  const former = new EncryptionTransformer({ key: FORMER_KEY, algorithm: 'aes-256-gcm', ivLength: 16 });
  await rows('DROP TABLE IF EXISTS contacts; CREATE TABLE contacts (id serial PRIMARY KEY, phone text)');
  await rows('INSERT INTO contacts (phone) VALUES ($1)', [former.to('555 0100')]);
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
  ['TypeORM', '1', ['typeorm-encrypted'], 'users', setUpTypeorm],
  ['TypeORM', '0.3', ['typeorm', 'typeorm-encrypted'], 'users', setUpTypeorm],
  ['Drizzle', '0.45', [], 'users', () => rows('CREATE TABLE users (id serial PRIMARY KEY, email text)')],
  [
    'Drizzle',
    '1',
    ['drizzle-orm'],
    'users',
    () => rows('CREATE TABLE users (id serial PRIMARY KEY, email text)'),
  ],
  ['Prisma', '7', [], '"User"', setUpPrisma],
])(
  'the examples for %s %s compile, run, and print what they say',
  { timeout: 180_000 },
  async (title, _version, overrides, table, setUp) => {
    const cwd = project(overrides);
    await rows(`DROP TABLE IF EXISTS ${table}`);
    await setUp(cwd);
    const program = programOf(
      [sections[0], sectionOn(title), page(`reference/${title.toLowerCase()}`), sectionOn('Tenants')].flatMap(
        (text) => blocksIn(text, 'ts'),
      ),
    );
    writeFileSync(join(cwd, 'page.ts'), program);
    const flags =
      '--strict --skipLibCheck --types node --target es2022 --module nodenext --experimentalDecorators --emitDecoratorMetadata';
    await output(join(root, 'node_modules/.bin/tsc'), [...flags.split(' '), 'page.ts'], { cwd });
    const env = {
      DATABASE_URL: url,
      SEALPACK_KEYS: entryOf(key),
      SEALPACK_SEARCH_KEYS: entryOf(searchKey),
      FORMER_KEY,
      FORCE_COLOR: undefined,
    };
    expect(await output(process.execPath, ['page.js'], { cwd, env })).toBe(promisedOutput(program));
    const stored = await rows(`SELECT email FROM ${table}`);
    expect(stored).not.toEqual([]);
    for (const { email } of stored) expect(email).toMatch(CELL);
  },
);
