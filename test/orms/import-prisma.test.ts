// The recipe in docs/reference/prisma.md, on rows that the real prisma-field-encryption wrote.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { generateKey } from '@47ng/cloak';
import { fieldEncryptionExtension } from 'prisma-field-encryption';
import { expect, onTestFinished, test, vi } from 'vitest';
import { columnsOf, sealFields } from '../../src/integrations/prisma/index.js';
import { emailColumn } from '../columns/fixtures.js';
import { freshDatabase } from './database.js';
import { generated } from './prisma/client.js';

const { url, pool, rows, exec, stored } = await freshDatabase();
const { connect } = await generated(`model User {
  id        Int     @id @default(autoincrement())
  email     String  @unique /// @encrypted
  emailHash String? @unique /// @encryption:hash(email)
  @@map("users")
}`);
const plain = connect(url);

/** The package reads its comments from the DMMF, which Prisma 7's client no longer carries. */
const field = (name, type, documentation, isId = false) => ({
  name,
  type,
  documentation,
  isId,
  isList: false,
  isUnique: !isId,
});
const fields = [
  field('id', 'Int', undefined, true),
  field('email', 'String', '@encrypted'),
  field('emailHash', 'String', '@encryption:hash(email)'),
];
const dmmf = { datamodel: { models: [{ name: 'User', fields }] } };

async function recipe() {
  const page = readFileSync(new URL('../../docs/reference/prisma.md', import.meta.url), 'utf8');
  const file = new URL('prisma/generated/import-column.js', import.meta.url);
  writeFileSync(file, /^\/\/ import-column\.js\n[^]*?(?=^```)/m.exec(page)[0]);
  onTestFinished(() => rmSync(file));
  return import(file.pathname);
}

test('a column of prisma-field-encryption is imported, under each of its keys', async () => {
  await exec('CREATE TABLE users (id serial PRIMARY KEY, email text UNIQUE, "emailHash" text UNIQUE)');
  const keys = [generateKey(), generateKey()];
  const emails = ['Ada@x', 'bób@x', 'never encrypted'];
  for (const [index, encryptionKey] of keys.entries())
    await plain
      .$extends(fieldEncryptionExtension({ encryptionKey, dmmf }))
      .user.create({ data: { email: emails[index] } });
  await plain.user.create({ data: { email: emails[2] } });
  expect(
    (await rows('SELECT email FROM users ORDER BY id')).map(({ email }) => email.startsWith('v1.aesgcm256.')),
  ).toEqual([true, true, false]);

  vi.stubEnv('PRISMA_FIELD_ENCRYPTION_KEY', keys[1]);
  vi.stubEnv('PRISMA_FIELD_DECRYPTION_KEYS', keys[0]);
  const { readPlaintext } = await recipe();
  const clientWith = (options) =>
    plain.$extends(sealFields({ fields: { 'User.email': emailColumn(options) } }));
  const importing = clientWith({ readPlaintext });
  await exec('CREATE UNIQUE INDEX ON users (substr(email, 1, 32))');
  expect((await importing.user.findMany({ orderBy: { id: 'asc' } })).map(({ email }) => email)).toEqual(
    emails,
  );
  expect(await importing.user.findUnique({ where: { email: 'Ada@x' } })).toBe(null);

  const [entry] = columnsOf(importing, pool);
  await entry.sealed.migrate(entry);
  expect(await entry.sealed.keyUsage(entry)).toEqual({ k1: 3 });
  expect(await stored(emailColumn())).toEqual(emails);
  const { user } = clientWith();
  expect(await user.findUnique({ where: { email: 'ADA@x' } })).toMatchObject({ id: 1, email: 'Ada@x' });
  await expect(user.create({ data: { email: 'BÓB@x' } })).rejects.toMatchObject({ code: 'P2002' });

  const encryptionKey = generateKey();
  await plain
    .$extends(fieldEncryptionExtension({ encryptionKey, dmmf }))
    .user.create({ data: { email: 'lost key' } });
  const [{ email: unreadable }] = await rows('SELECT email FROM users ORDER BY id DESC');
  expect(() => readPlaintext(unreadable)).toThrow(/key/i);
});
