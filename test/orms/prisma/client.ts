// Generates a client for the database of this run. Prisma's migrations need an engine that it would download, so the
// tests create their tables with SQL.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { PrismaLibSql } from '@prisma/adapter-libsql';
import { PrismaMariaDb } from '@prisma/adapter-mariadb';
import { PrismaPg } from '@prisma/adapter-pg';
import { afterAll } from 'vitest';
import { output } from '../../support/setup.js';
import { kind } from '../database.js';

export const provider = kind === 'postgres' ? 'postgresql' : kind;
const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** With one connection, a query that left its transaction would wait for ever. */
const ADAPTERS = {
  postgres: (url, options) => new PrismaPg({ connectionString: url, max: 1 }, options),
  sqlite: (url) => new PrismaLibSql({ url }),
  mysql: (url) => new PrismaMariaDb(`${url.replace('mysql:', 'mariadb:')}?connectionLimit=1`),
};

/** Returns the whole schema, and `connect`, which returns a new client without extensions. */
export async function generated(models, datasource = '') {
  const schema = `generator client {
  provider = "prisma-client"
  output = "./client"
  previewFeatures = ["partialIndexes", "views"]
}
datasource db {
  provider = "${provider}"
  ${datasource}
}
${models}`;
  mkdirSync(here('generated'), { recursive: true });
  const folder = mkdtempSync(here('generated/run-'));
  const clients = [];
  afterAll(async () => {
    for (const client of clients) await client.$disconnect();
    rmSync(folder, { recursive: true });
  });
  writeFileSync(join(folder, 'schema.prisma'), schema);
  const env = { CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: '/bin/false' };
  await output(here('../node_modules/.bin/prisma'), ['generate'], { cwd: folder, env });
  const { PrismaClient } = await import(join(folder, 'client/client.ts'));

  function connect(url, adapterOptions) {
    const client = new PrismaClient({
      adapter: ADAPTERS[kind](url, adapterOptions),
      log: [{ level: 'query', emit: 'event' }],
      transactionOptions: { maxWait: 30_000, timeout: 30_000 },
    });
    clients.push(client);
    return client;
  }
  return { schema, connect };
}
