// The examples of a page are one program, read from the top. A `// →` comment states what a line prints.
import { existsSync, mkdirSync, readFileSync, readdirSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { VAULT_TOKEN, kmsStandIn, vaultStandIn } from '../support/key-services.js';
import { programOf } from '../support/page-program.js';
import { entryOf, key, nextKey, root } from '../support/setup.js';
import { NODE_20, TSC, blocksOf, consumer, promisedOutput, tool } from './consumer.js';

const { folder, write, run } = await consumer();
const PAGES = [
  'README.md',
  'SECURITY.md',
  ...readdirSync(join(root, 'docs'), { recursive: true })
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
// These need frameworks, ORMs or a whole application, so other tests run their examples.
const RUN_ELSEWHERE = [
  'frameworks',
  'toolchains',
  'orms',
  'reference/typeorm',
  'reference/drizzle',
  'reference/prisma',
  'recipes',
  'operations',
  'getting-started',
].map((name) => `docs/${name}.md`);

function lend(name, from = join(root, 'node_modules', name)) {
  mkdirSync(dirname(join(folder, 'node_modules', name)), { recursive: true });
  symlinkSync(from, join(folder, 'node_modules', name));
}
for (const name of [
  'express',
  'express-session',
  'connect-redis',
  'fastify',
  '@fastify',
  'ioredis',
  'keyv',
  'libsql',
  'pg',
  'redis',
  'zod',
  '@aws-sdk',
])
  lend(name);
for (const name of ['@types', 'openid-client', 'ws']) lend(name, tool(name));

async function environment() {
  const aws = {
    AWS_ENDPOINT_URL: (await kmsStandIn()).address,
    AWS_REGION: 'eu-west-1',
    AWS_ACCESS_KEY_ID: 'made-up',
    AWS_SECRET_ACCESS_KEY: 'made-up',
  };
  const vault = { VAULT_ADDR: (await vaultStandIn()).address, VAULT_TOKEN };
  return {
    ...aws,
    ...vault,
    AWS_PROFILE: undefined,
    AWS_EC2_METADATA_DISABLED: 'true',
    SEALPACK_KEYS: entryOf(key),
    SEALPACK_SEARCH_KEYS: entryOf({ id: 's1', secret: nextKey.secret }),
    SEALPACK_PASSPHRASE: 'made up',
    COOKIE_SECRET: 'x'.repeat(32),
    NO_COLOR: '1',
    FORCE_COLOR: undefined,
  };
}

/** The files that the pages take for granted. */
async function layOutProject(name) {
  const cwd = join(folder, name);
  mkdirSync(cwd);
  write(`${name}/app.keys`, entryOf({ id: '2026-10', secret: key.secret }));
  write(
    `${name}/fill.js`,
    `import Database from 'libsql'; import { Serializer } from 'sealpack';
    import { keyFile, saveFile } from 'sealpack/node'; import { SealedStore, sqliteBackend } from 'sealpack/store';
    const serializer = new Serializer({ keys: keyFile('app.keys') });
    await saveFile(serializer, 'settings.sealed', {});
    await new SealedStore({ serializer, backend: sqliteBackend(new Database('app.db')), namespace: 'sessions' }).set('a', 1);`,
  );
  await run(NODE_20, ['fill.js'], { cwd });
  return cwd;
}

test.each(PAGES.filter((page) => !RUN_ELSEWHERE.includes(page) && blocksOf(page, 'ts').length > 0))(
  'the examples in %s compile, run, and print what they say',
  async (page) => {
    const name = page.replace(/\W/g, '-');
    const cwd = await layOutProject(name);
    const program = programOf(blocksOf(page, 'ts'));
    write(`${name}/page.ts`, program);
    await run(
      TSC,
      [
        '--strict',
        '--skipLibCheck',
        '--types',
        'node',
        '--target',
        'es2022',
        '--module',
        'nodenext',
        'page.ts',
      ],
      { cwd },
    );
    expect(await run(NODE_20, ['page.js'], { cwd, env: await environment() })).toBe(promisedOutput(program));
  },
);

test.each(['docs/command-line.md'])('the commands in %s succeed', async (page) => {
  const cwd = await layOutProject(`sh-${page.replace(/\W/g, '-')}`);
  // Ten minutes are too long to wait here.
  const script = blocksOf(page, 'sh').join('\n').replaceAll('--activate-in 10m', '--activate-in 0s');
  expect(await run('bash', ['-euo', 'pipefail', '-c', script], { cwd, env: await environment() })).toMatch(
    /1 rotated, 0 failed/,
  );
});

test.each(PAGES)('the links in %s lead somewhere in the packed package', (page) => {
  const packed = join(folder, 'node_modules/sealpack');
  const slug = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const broken = [
    ...readFileSync(join(packed, page), 'utf8').matchAll(/\]\((?!http)([^)#]*)(?:#([^)]+))?\)/g),
  ].filter(([, path, anchor]) => {
    const target = path ? join(packed, dirname(page), path) : join(packed, page);
    return (
      !existsSync(target) ||
      (anchor &&
        ![...readFileSync(target, 'utf8').matchAll(/^#+ (.+)/gm)].some(
          ([, heading]) => slug(heading) === anchor,
        ))
    );
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});
