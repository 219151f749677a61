import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { createInterface } from 'node:readline';
import { afterAll, beforeAll, describe } from 'vitest';
import { raceSuite } from '../sessions/race-suite.js';
import { entryOf, key, root } from '../support/setup.js';

describe.each([
  ['Redis', process.env.REDIS_URL],
  ['PostgreSQL', process.env.POSTGRES_URL],
])('two processes on %s', (_name, url) => {
  const [children, namespace] = [[], randomUUID()];
  let fast, slow;

  async function serve() {
    const child = spawn(
      process.execPath,
      [
        '--disable-warning=SEALPACK_LOGIN_REVOKED',
        '--disable-warning=SEALPACK_NO_USER',
        'test/servers/session-server.mjs',
        url,
        namespace,
      ],
      {
        cwd: root,
        env: { ...process.env, SEALPACK_KEYS: entryOf(key) },
        stdio: ['pipe', 'pipe', 'inherit'],
      },
    );
    children.push(child);
    for await (const line of createInterface({ input: child.stdout })) return JSON.parse(line);
    throw new Error('The server did not start.');
  }
  beforeAll(async () => {
    [fast, slow] = await Promise.all([serve(), serve()]);
  });
  afterAll(() => children.forEach((child) => child.kill()));

  describe.each(['express-session', 'passport', '@fastify/session'])('%s', (app) =>
    raceSuite(() => ({ fast: fast[app], slow: slow[app] })),
  );
});
