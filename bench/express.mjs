import assert from 'node:assert/strict';
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import autocannon from 'autocannon';
import { median } from './race.mjs';

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

async function logIn(url) {
  const response = await fetch(`${url}/login`, {
    method: 'POST',
    body: new URLSearchParams({ name: 'ada', password: 'demo' }),
    redirect: 'manual',
  });
  const cookie = response.headers.getSetCookie()[0].split(';')[0];
  assert.match(await (await fetch(url, { headers: { cookie } })).text(), /Hello, ada/);
  return cookie;
}

/** Requests a second for each store and kind of request. Needs redis-server on PATH. */
export async function expressThroughput() {
  const port = await freePort();
  const children = [spawn('redis-server', ['--bind', '127.0.0.1', '--port', port, '--save', ''])];
  try {
    await once(children[0], 'spawn');
    const apps = {};
    for (const kind of ['sealpack', 'connect-redis']) {
      children.push(
        fork(new URL('express-server.mjs', import.meta.url), [kind, `redis://127.0.0.1:${port}`]),
      );
      const url = `http://127.0.0.1:${(await once(children.at(-1), 'message'))[0]}`;
      apps[kind] = { url, cookie: await logIn(url) };
    }
    const results = {};
    for (const [request, method, path] of [
      ['reads the session', 'GET', '/'],
      ['changes the session', 'POST', '/count'],
    ]) {
      const samples = { sealpack: [], 'connect-redis': [] };
      for (let round = 0; round < 6; round++) {
        for (const [kind, { url, cookie }] of Object.entries(apps)) {
          const run = await autocannon({
            url: url + path,
            method,
            headers: { cookie },
            connections: 20,
            duration: 2,
          });
          assert.equal(run.errors + run['4xx'] + run['5xx'], 0);
          if (round > 0) samples[kind].push(run.requests.total / run.duration);
        }
      }
      results[request] = Object.fromEntries(
        Object.entries(samples).map(([kind, rates]) => [kind, median(rates)]),
      );
    }
    return results;
  } finally {
    for (const child of children.toReversed()) child.kill();
  }
}
