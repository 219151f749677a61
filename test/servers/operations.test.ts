// Runs each runbook of docs/operations.md as it is written, while an application serves requests, and then reads all
// of that application's data back. A comment in a runbook is a step for the operator, which the test must know.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import pg from 'pg';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { Keyring, generateKey } from '../../src/index.js';
import { cliPath, entryOf, output, root, run, scratchFolder, sleep } from '../support/setup.js';
import { startRedis } from './own-redis.js';
import { ROOT_TOKEN, startVault } from './own-vault.js';

const CACHE_FOR = 1000;
const TENANTS = ['acme', 'globex'];
const LONG = { timeout: 240_000 };

/** The code blocks of a page, each with the heading above it. */
function blocksOf(page) {
  let heading;
  const text = fs.readFileSync(join(root, page), 'utf8');
  return [...text.matchAll(/^#+ (.+)$|^```(\w+)\n([^]*?)^```$/gm)].flatMap(([, title, language, code]) => {
    heading = title ?? heading;
    return title ? [] : [{ heading, language, code }];
  });
}
const BLOCKS = blocksOf('docs/operations.md');
const isRunnable = ({ language }) => language !== 'console';
const blocksUnder = (title) => BLOCKS.filter((block) => block.heading === title && isRunnable(block));
const covered = new Set(['The configuration file']);

function runbook(heading, check) {
  covered.add(heading);
  test(heading, LONG, () => check(blocksUnder(heading)));
}

const admin = new pg.Pool({ connectionString: process.env.POSTGRES_URL });
afterAll(() => admin.end());

/** A project folder, two server processes, and a record of everything that they have been asked to store. */
class Application {
  cwd = scratchFolder();
  /** Where the servers run. */
  machine = this.cwd;
  settings = { keyring: 'app.keys', column: { search: 'lowercase' }, cacheFor: CACHE_FOR };
  env = {};
  servers = [];
  visitors = [];
  failures = [];
  printed = '';
  db;
  #turn = 0;
  #traffic;

  static async start(prepare?) {
    const app = new Application();
    const redis = await startRedis();
    const database = `operations_${randomBytes(6).toString('hex')}`;
    await admin.query(`CREATE DATABASE ${database}`);
    const url = Object.assign(new URL(process.env.POSTGRES_URL), { pathname: database }).href;
    app.env = { REDIS_URL: redis.url, DATABASE_URL: url, SEALPACK_KEYS: undefined };
    app.db = new pg.Pool({ connectionString: url });
    onTestFinished(async () => {
      await app.stop();
      await Promise.all([app.db.end(), redis.remove()]);
    });
    await app.db.query(`CREATE TABLE users (id text PRIMARY KEY, email text);
      CREATE TABLE tenants AS SELECT unnest(ARRAY['acme', 'globex']) AS name`);

    fs.cpSync(join(root, 'test/servers/operations-app'), app.cwd, { recursive: true });
    fs.mkdirSync(app.path('node_modules'));
    fs.symlinkSync(root, app.path('node_modules/sealpack'));
    for (const name of ['express', 'express-session', 'pg', 'redis'])
      fs.symlinkSync(join(root, 'node_modules', name), app.path(`node_modules/${name}`));
    app.write('sealpack.config.mjs', blocksUnder('The configuration file')[0].code);
    app.write('app.keys', entryOf(generateKey('2026-10')));
    app.write('search.keys', entryOf(generateKey('s1')));
    await prepare?.(app);
    await app.deploy();
    // These are never used again, so only the runbook can re-encrypt their records.
    for (const tenant of [...TENANTS, ...TENANTS]) {
      const visitor = app.#newVisitor(tenant);
      for (let count = 0; count < 3; count++) await app.#visit(visitor);
    }
    return app;
  }

  path = (name) => join(this.cwd, name);
  read = (name) => fs.readFileSync(this.path(name), 'utf8');
  keyIds = (name = 'app.keys') => Keyring.parse(this.read(name)).ids;
  editConfig = (from, to) =>
    this.write('sealpack.config.mjs', this.read('sealpack.config.mjs').replace(from, to));

  write(name, text, folder = this.cwd) {
    fs.writeFileSync(join(folder, 'next'), text, { mode: 0o600 });
    fs.renameSync(join(folder, 'next'), join(folder, name));
  }

  /** A rolling deploy: old and new processes serve side by side. */
  async deploy(changes = {}) {
    Object.assign(this.settings, changes);
    for (const folder of [this.cwd, this.machine])
      this.write('deployment.json', JSON.stringify(this.settings), folder);
    for (const index of [0, 1]) {
      const child = spawn(process.execPath, [this.path('server.mjs')], {
        cwd: this.machine,
        env: { ...process.env, ...this.env },
        stdio: ['pipe', 'pipe', 'inherit'],
      });
      const exited = once(child, 'exit');
      const { value: address } = await createInterface({ input: child.stdout })
        [Symbol.asyncIterator]()
        .next();
      expect(address).toMatch(/^http:/);
      const old = this.servers[index];
      this.servers[index] = { child, exited, address, requests: new Set() };
      if (old) await this.#end(old);
    }
  }

  async #end({ child, exited, requests }) {
    await Promise.allSettled(requests);
    child.stdin.end();
    await exited;
  }

  async stop() {
    await this.stopTraffic();
    await Promise.all(this.servers.splice(0).map((server) => this.#end(server)));
  }

  async request(method, path, visitor = {}) {
    const { address, requests } = this.servers[this.#turn++ % 2];
    const request = fetch(address + path, { method, headers: { cookie: visitor.cookie ?? '' } }).then(
      (response) => {
        visitor.cookie = response.headers.getSetCookie()[0]?.split(';')[0] ?? visitor.cookie;
        return response.json();
      },
    );
    requests.add(request);
    return request.finally(() => requests.delete(request));
  }

  #newVisitor(tenant) {
    return this.visitors[this.visitors.push({ name: `v${this.visitors.length}`, tenant, ids: [] }) - 1];
  }

  async #visit(visitor) {
    const id = `${visitor.name}-${visitor.ids.length}`;
    const visits = await this.request('POST', `/${visitor.tenant}/${id}`, visitor);
    expect(visits).toBe(visitor.ids.push(id));
  }

  async #readBack(visitor, id, note = `note ${id}`) {
    expect(await this.request('GET', `/${visitor.tenant}/${id}`, visitor)).toEqual({
      visits: visitor.ids.length,
      token: `token ${id}`,
      email: `${id}@Example.com`,
      note: visitor.isErased ? undefined : note,
    });
  }

  startTraffic(tenants = TENANTS) {
    const traffic = { isOn: true, requests: 0 };
    traffic.done = tenants.map(async (tenant) => {
      const visitor = this.#newVisitor(tenant);
      try {
        for (; traffic.isOn; traffic.requests += 2) {
          await this.#visit(visitor);
          await this.#readBack(visitor, visitor.ids[visitor.ids.length >> 1]);
          await sleep(100);
        }
      } catch (error) {
        this.failures.push(error);
      }
    });
    this.#traffic = traffic;
  }

  async stopTraffic() {
    const traffic = this.#traffic;
    if (!traffic) return 0;
    traffic.isOn = false;
    await Promise.all(traffic.done);
    return traffic.requests;
  }

  shell(line) {
    const script = `npx() { shift; "$NODE" "$CLI" "$@"; }\n${line}`;
    const env = { ...this.env, NODE: process.execPath, CLI: cliPath };
    return run('bash', ['-eu', '-c', script], { cwd: this.cwd, env });
  }

  async status() {
    return JSON.parse((await this.shell('npx sealpack status --json')).stdout);
  }

  /** `steps` has what the operator does at each comment. */
  async follow(blocks, steps = {}) {
    expect(blocks).not.toEqual([]);
    for (const line of blocks.flatMap(({ code }) => code.trim().split('\n'))) {
      if (line.startsWith('# ')) {
        expect(Object.keys(steps)).toContain(line.slice(2));
        await steps[line.slice(2)]();
        continue;
      }
      const oldKeyId = /tenants retire acme (\S+)`/.exec(this.printed)?.[1];
      const { status, stdout, stderr } = await this.shell(line.replace('OLD_KEY_ID', oldKeyId));
      expect(status, `${line}\n${stderr}`).toBe(0);
      this.printed = stdout;
    }
  }

  /** No request has failed, and processes that start now find everything. */
  async verify() {
    const requests = await this.stopTraffic();
    expect(this.failures).toEqual([]);
    expect(requests).toBeGreaterThan(0);
    await this.deploy();
    await Promise.all(
      this.visitors.map(async (visitor) => {
        for (const id of visitor.ids) {
          await this.#readBack(visitor, id);
          if (this.settings.column?.search === 'lowercase')
            expect(await this.request('GET', `/search?email=${id}@example.COM`)).toEqual([id]);
        }
      }),
    );
  }
}

/** Stands in for the ten minutes. */
const activated = (keyring) => keyring.replace(/@[^,\s]+/, `@${new Date().toISOString()}`);

for (const heading of ['Rotate a key', 'Replace a leaked key']) {
  runbook(heading, async (blocks) => {
    expect(blocks[0].code.trim().split('\n')).toHaveLength(3);
    const app = await Application.start();
    app.startTraffic();
    await app.follow(blocks);
    expect(app.keyIds()).toEqual(['2027-01']);
    await app.verify();
  });
}

runbook('On several machines', async (blocks) => {
  const copy = (app) => app.write('app.keys', app.read('app.keys'), app.machine);
  const app = await Application.start((starting) => {
    starting.machine = scratchFolder();
    starting.write('search.keys', starting.read('search.keys'), starting.machine);
    copy(starting);
  });
  app.startTraffic();
  await app.follow(blocks, {
    'Copy app.keys to every machine.': () => copy(app),
    'Wait until the new key is current.': () => (
      app.write('app.keys', activated(app.read('app.keys'))),
      copy(app)
    ),
  });
  expect(app.keyIds()).toEqual(['2027-01']);
  await app.verify();
});

runbook('Rotate a key in SEALPACK_KEYS', async (blocks) => {
  const app = await Application.start((starting) => {
    starting.env.SEALPACK_KEYS = starting.read('app.keys');
    starting.settings.keyring = undefined;
    starting.editConfig(/.*keyring:.*/, '');
    fs.rmSync(starting.path('app.keys'));
  });
  const redeploy = (keyring) => ((app.env.SEALPACK_KEYS = keyring), app.deploy());
  app.startTraffic();
  await app.follow(blocks, {
    'Set SEALPACK_KEYS to the printed value, wherever you run the commands too, and redeploy.': () =>
      redeploy(app.printed),
    'Wait until the new key is current.': () => redeploy(activated(app.env.SEALPACK_KEYS)),
  });
  expect(Keyring.parse(app.env.SEALPACK_KEYS).ids).toEqual(['2027-01']);
  await app.verify();
});

runbook('Wrap the keyring', async (blocks) => {
  const vault = await startVault();
  onTestFinished(() => vault.remove());
  await vault.post('transit/keys/app');
  const app = await Application.start();
  Object.assign(app.env, { VAULT_ADDR: vault.address, VAULT_TOKEN: ROOT_TOKEN });
  app.startTraffic();
  await app.follow(blocks, {
    'Deploy wrapped.keys, and name it and its wrapper in the application and in the configuration file.':
      () => {
        app.editConfig('tokens }', 'tokens, wrapper }');
        app.editConfig("'app.keys'", "{ file: 'wrapped.keys', wrapper }");
        return app.deploy({ keyring: 'wrapped.keys', isWrapped: true });
      },
  });
  // The rotation takes the wrapper from the file.
  await app.follow(blocksUnder('Rotate a key'));
  expect(() => app.keyIds('wrapped.keys')).toThrow(/If it is wrapped/);
  await app.verify();
});

runbook("Rotate a tenant's key", async (blocks) => {
  const app = await Application.start();
  const keyIds = async () => (await app.status()).tenants.map(({ keys }) => keys.map(({ id }) => id).join());
  const [acme, globex] = await keyIds();
  app.startTraffic();
  await app.follow(blocks, { 'Wait for cacheFor.': () => sleep(2 * CACHE_FOR) });
  expect(await keyIds()).toEqual([expect.stringMatching(/^[\w.]+$/), globex]);
  expect(await keyIds()).not.toContain(acme);
  await app.verify();
});

const [BACKUP, RESTORE] = blocksUnder('Restore the tenant key store');
const markErased = (app, name) =>
  app.visitors.filter(({ tenant }) => tenant === name).forEach((visitor) => (visitor.isErased = true));

runbook('Erase a tenant', async (blocks) => {
  const inGuide = blocksOf('docs/tenants.md').filter(({ language }) => language === 'sh');
  expect(inGuide.map(({ code }) => code)).toEqual(blocks.map(({ code }) => code));
  const app = await Application.start();
  await app.follow([BACKUP]);
  const oldBackup = app.read('tenant-keys.sql');
  app.startTraffic(['globex']);
  await app.follow(blocks, { 'Back up the tenant key store.': () => app.follow([BACKUP]) });
  markErased(app, 'acme');
  await app.verify();

  app.write('old.sql', oldBackup);
  expect((await app.shell('psql --file=old.sql "$DATABASE_URL"')).status).toBe(0);
  expect((await app.shell('npx sealpack tenants show acme')).stderr).toMatch(/has no key "2026-10"/);
});

runbook('Restore the tenant key store', async () => {
  const app = await Application.start();
  app.startTraffic(['acme']);
  await app.follow([BACKUP]);
  await app.shell('npx sealpack tenants erase globex --yes');
  await app.follow([RESTORE], {
    // The key store is lost.
    'Stop the application.': () => app.stop().then(() => app.db.query('DROP TABLE tenant_keys')),
    'Start the application.': () => app.deploy(),
  });
  markErased(app, 'globex');
  await app.verify();
});

const SEALED_TABLE = `CREATE UNIQUE INDEX users_email_blind ON users (substr(email, 1, 32));
  ALTER TABLE users ADD CONSTRAINT email_is_encrypted CHECK (substr(email, 33, 5) = 'nKJzc')`;
const deployWith = (app, options) => app.deploy({ column: { search: 'lowercase', ...options } });

runbook('Encrypt an existing column', async (blocks) => {
  const app = await Application.start(async (starting) => {
    starting.settings.column = undefined;
    await starting.db.query('ALTER TABLE users ALTER email TYPE varchar(50), ADD UNIQUE (email)');
  });
  app.startTraffic();
  await app.follow(blocks, {
    'Deploy with readPlaintext and writePlaintext, and list the column in the configuration file.': () =>
      deployWith(app, { readPlaintext: true, writePlaintext: true }),
    'Deploy without writePlaintext.': () => deployWith(app, { readPlaintext: true }),
    'Deploy without readPlaintext.': () => deployWith(app, {}),
  });
  await app.verify();
});

runbook('Add search to an encrypted column', async (blocks) => {
  const app = await Application.start(async (starting) => {
    starting.settings.column = {};
    fs.rmSync(starting.path('search.keys'));
    await starting.db.query(
      "ALTER TABLE users ADD CONSTRAINT email_is_encrypted CHECK (email LIKE 'nKJzc%')",
    );
  });
  app.startTraffic();
  await app.follow(blocks, {
    'Deploy with the search option, but do not search or declare the column unique yet.': () =>
      deployWith(app, {}),
  });
  await app.verify();
});

runbook('Change `normalize`', async (blocks) => {
  const app = await Application.start((starting) => (starting.settings.column = { search: 'exact' }));
  app.startTraffic();
  await app.follow(blocks, { 'Deploy with the new normalize.': () => deployWith(app, {}) });
  await app.verify();
});

runbook('Rotate a search key', async (blocks) => {
  const app = await Application.start((starting) => starting.db.query(SEALED_TABLE));
  app.startTraffic();
  await app.follow(blocks, {
    'Copy search.keys to every machine, and wait until the new key is current.': async () => {
      app.write('search.keys', activated(app.read('search.keys')));
      await sleep(1000);
    },
  });
  expect(app.keyIds('search.keys')).toEqual(['s2']);
  await app.verify();
});

runbook('Decrypt a column', async (blocks) => {
  const app = await Application.start((starting) => starting.db.query(SEALED_TABLE));
  app.startTraffic();
  await app.follow(blocks, {
    'Deploy with readPlaintext.': () => deployWith(app, { readPlaintext: true }),
    'Deploy with writePlaintext as well.': () =>
      deployWith(app, { readPlaintext: true, writePlaintext: true }),
    'Deploy without the SealedColumn, and take it out of the configuration file.': () => {
      app.editConfig(/.*columns:.*/, '');
      return app.deploy({ column: undefined });
    },
  });
  await app.verify();
});

runbook('Run it from a scheduled job', async ([{ code }]) => {
  const app = await Application.start();
  app.startTraffic();
  await app.shell('npx sealpack keys add --id 2027-01');
  app.write('job.mjs', `${code}\nprocess.exit();`);
  expect(await output(process.execPath, ['job.mjs'], { cwd: app.cwd, env: app.env })).toBe(
    '2027-01 current\n2026-10 unused\n',
  );
  await app.verify();
});

test('every section that has commands is run', () => {
  expect(new Set(BLOCKS.filter(isRunnable).map(({ heading }) => heading))).toEqual(covered);
});
