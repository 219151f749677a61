// Encrypts an existing column and rotates its key, step by step, with TypeORM and the command line on PostgreSQL.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DataSource, EntitySchema } from 'typeorm';
import { expect, onTestFinished, test } from 'vitest';
import { Serializer } from '../../src/index.js';
import { sealEntities } from '../../src/integrations/typeorm/index.js';
import { keyFile } from '../../src/node/index.js';
import { search, searchKey } from '../columns/fixtures.js';
import { cli, entryOf, key, scratchFolder } from '../support/setup.js';
import { freshDatabase } from './database.js';

const { url, rows } = await freshDatabase();
const User = new EntitySchema({
  name: 'users',
  columns: { id: { type: 'int', primary: true, generated: true }, email: { type: 'text', unique: true } },
});

/** What someone who has the database's files could read of the table, its indexes and its statistics. */
async function placesWithPlaintext() {
  await rows('CHECKPOINT');
  const found = await rows(`
    SELECT relname AS place FROM pg_class WHERE relname LIKE 'users%'
      AND position('@example.com' IN pg_read_binary_file(pg_relation_filepath(oid))) > 0
    UNION SELECT 'statistics' FROM pg_stats WHERE histogram_bounds::text LIKE '%@example.com%'`);
  return found.map(({ place }) => place);
}

test('encrypt an existing column, and rotate its data key', { timeout: 180_000 }, async () => {
  const keys = join(scratchFolder(), 'app.keys');
  writeFileSync(keys, entryOf(key), { mode: 0o600 });
  async function command(line) {
    const env = { SEALPACK_STORE_URL: url, SEALPACK_SEARCH_KEYS: entryOf(searchKey) };
    const { status, stdout } = await cli([...line.split(' '), '--keys', keys, '--json'], { env });
    expect(status).toBe(0);
    return JSON.parse(stdout);
  }
  const column = (name) => command(`column ${name} --table users --column email --normalize lowercase`);
  async function deploy(options) {
    const source = await new DataSource({ type: 'postgres', url, entities: [User] }).initialize();
    onTestFinished(() => source.destroy());
    const serializer = new Serializer({ keys: keyFile(keys) });
    await sealEntities(source, { serializer, columns: { 'users.email': { search, ...options } } });
    return source.getRepository(User);
  }
  async function expectSearchAndUnique(users) {
    expect(await users.findOneBy({ email: 'USER7@example.com' })).toEqual({
      id: 7,
      email: 'user7@example.com',
    });
    await expect(users.insert({ email: 'User8@example.com' })).rejects.toMatchObject({ code: '23505' });
  }

  await rows(`CREATE TABLE users (id serial PRIMARY KEY, email varchar(60) UNIQUE) WITH (autovacuum_enabled = off);
    INSERT INTO users (email) SELECT 'user' || n || '@example.com' FROM generate_series(1, 20) n`);
  const indexing = 'CREATE UNIQUE INDEX users_email_blind ON users (substr(email, 1, 32))';
  const checks = "ALTER TABLE users ADD CHECK (substr(email, 33, 5) = 'nKJzc')";
  await rows(`ALTER TABLE users ALTER email TYPE text; ${indexing}; ANALYZE users`);

  const during = await deploy({ readPlaintext: true });
  await during.insert({ email: 'new@example.com' });
  expect(await during.countBy([{ email: 'USER7@example.com' }, { email: 'NEW@example.com' }])).toBe(2);
  expect(await column('usage')).toEqual({ '(plaintext)': 20, k1: 1 });
  await column('migrate');
  expect(await column('usage')).toEqual({ k1: 21 });

  await rows(`${checks}; ALTER TABLE users DROP CONSTRAINT users_email_key`);
  await expect(rows("INSERT INTO users (email) VALUES ('plain')")).rejects.toMatchObject({ code: '23514' });
  const after = await deploy();
  await expectSearchAndUnique(after);

  expect(await placesWithPlaintext()).toEqual(expect.arrayContaining(['users', 'statistics']));
  await rows('VACUUM FULL ANALYZE users');
  expect(await placesWithPlaintext()).toEqual([]);

  await command('keys add --id k2 --activate-in 0s');
  const rotating = await deploy();
  await rotating.insert({ email: 'newer@example.com' });
  await expectSearchAndUnique(rotating);
  expect(await column('migrate')).toMatchObject({ rotated: 21, failed: 0 });
  expect(await column('usage')).toEqual({ k2: 22 });
  await command('keys remove k1');
  const last = await deploy();
  await expectSearchAndUnique(last);
  expect(await last.find()).toHaveLength(22);
});
