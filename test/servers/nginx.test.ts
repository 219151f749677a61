// The sizes that docs/cookies.md advises, through a real nginx in both directions.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { SealedCookie } from '../../src/integrations/cookie.js';
import { listen, root, scratchFolder, serializerFor } from '../support/setup.js';
import { eventually, freePorts } from './own-redis.js';

const OTHER_HEADERS = 800;
const advice = readFileSync(join(root, 'docs/cookies.md'), 'utf8')
  .split('\n')
  .filter((line) => line.startsWith('| nginx'))
  .map((row, index, rows) => ({
    // Each row adds its settings to those above it.
    settings: rows
      .slice(0, index + 1)
      .map((each) => /`(.*;)`/.exec(each)?.[1] ?? '')
      .join(''),
    maxBytes: Number(/\d+,\d{3}/.exec(row)[0].replace(',', '')),
  }));

async function startNginx(upstream, settings) {
  const [port] = await freePorts(1);
  const folder = scratchFolder();
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`);
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; events {}
    http { access_log off; ${paths.join(' ')} ${settings}
      server { listen 127.0.0.1:${port}; location / { proxy_pass ${upstream}; } } }`,
  );
  const nginx = spawn('/usr/sbin/nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], {
    stdio: 'ignore',
  });
  const exited = once(nginx, 'exit');
  onTestFinished(() => (nginx.kill(), exited));
  const url = `http://127.0.0.1:${port}`;
  await eventually(() => fetch(`${url}/read`));
  return url;
}

/** Sets the largest cookie that `maxBytes` allows, and sends it back. Returns what was read, or nginx's status. */
async function roundTrip({ settings, maxBytes }) {
  const cookie = new SealedCookie({ serializer: serializerFor(), name: 'cart', ttl: 86_400_000, maxBytes });
  let setCookies;
  for (let length = Math.ceil(maxBytes * 0.75); !setCookies; length--)
    setCookies = await cookie.write('x'.repeat(length)).catch(() => {});
  const app = createServer(async (request, response) => {
    if (request.url === '/read') return response.end((await cookie.read(request.headers.cookie)).status);
    response.setHeader('Set-Cookie', setCookies).setHeader('Other', 'x'.repeat(OTHER_HEADERS)).end();
  });
  const url = await startNginx(await listen(app), settings);

  const written = await fetch(`${url}/write`);
  if (!written.ok) return written.status;
  const pairs = written.headers.getSetCookie().map((header) => header.split(';')[0]);
  const read = await fetch(`${url}/read`, {
    headers: { cookie: [...pairs, `other=${'x'.repeat(OTHER_HEADERS)}`].join('; ') },
  });
  return read.ok ? read.text() : read.status;
}

test('the manual advises on default settings and on two larger ones', () => {
  expect(advice.map(({ settings }) => settings !== '')).toEqual([false, true, true]);
});

test.each(advice)('$maxBytes bytes pass with $settings, beside other headers', async (row) => {
  expect(await roundTrip(row)).toBe('valid');
});

test('each larger size needs its settings', async () => {
  expect(await roundTrip({ ...advice[0], maxBytes: advice[1].maxBytes })).toBe(502);
  expect(await roundTrip({ ...advice[1], maxBytes: advice[2].maxBytes })).toBe(400);
});
