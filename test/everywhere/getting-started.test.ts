// Follows docs/getting-started.md in an empty folder. The steps that a reader does by hand stand there as comments.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { listen, output, root, scratchFolder } from '../support/setup.js';
import { consumer } from './consumer.js';

const { tarball } = await consumer();
const page = readFileSync(join(root, 'docs/getting-started.md'), 'utf8');

test('a session outlasts the rotation of its key', async () => {
  const cwd = scratchFolder();
  const probe = createServer();
  const url = await listen(probe);
  await once(probe.close(), 'close');
  const env = {
    ...process.env,
    SEALPACK_KEYS: undefined,
    PORT: new URL(url).port,
    npm_config_prefer_offline: 'true',
  };
  const visits = [];
  let [server, printed, cookie] = [undefined, '', ''];
  onTestFinished(() => server?.kill());

  async function restartAndVisit() {
    if (server?.kill()) await once(server, 'exit');
    server = spawn(process.execPath, ['server.mjs'], { cwd, env, stdio: 'inherit' });
    const response = await vi.waitFor(() => fetch(url, { headers: { cookie } }), { timeout: 30_000 });
    cookie ||= response.headers.get('set-cookie').split(';')[0];
    visits.push(await response.text());
  }

  async function follow(line) {
    if (line.startsWith('# Put the printed value')) {
      const file = join(cwd, '.env');
      writeFileSync(file, readFileSync(file, 'utf8').replace(/(?<=SEALPACK_KEYS=).*/, printed.trim()));
    }
    if (line.startsWith('#')) return restartAndVisit();
    printed = await output('bash', ['-ec', line.replace('install sealpack', `install ${tarball}`)], {
      cwd,
      env,
    });
  }

  for (const [, language, code] of page.matchAll(/^```(\w+)\n([^]*?)^```$/gm)) {
    if (language === 'js') writeFileSync(join(cwd, /^\/\/ (.+)/.exec(code)[1]), code);
    else for (const line of code.trim().split('\n')) await follow(line);
  }
  expect(visits).toEqual(['Visit 1', 'Visit 2', 'Visit 3']);
  expect(readFileSync(join(cwd, '.env'), 'utf8')).toMatch(/^SEALPACK_KEYS=k2:[^,\s]+$/m);
  expect(readFileSync(join(cwd, 'app.db')).includes('visits')).toBe(false);
}, 300_000);
