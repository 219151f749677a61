// The login example on Redis, against plain connect-redis. Each connection has a session of its own.
// Run: node bench/express.mjs. It needs redis-server on PATH.
import assert from 'node:assert/strict';
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import autocannon from 'autocannon';
import { createClient } from 'redis';
import { median } from './race.mjs';
import { PREVIOUS, folderOf } from './releases.mjs';
import { number, table, times } from './tables.mjs';

const CONNECTIONS = 20;
const WARM_UP_REQUESTS = 3000;
const PEER = 'connect-redis';
const REQUESTS = { reads: { method: 'GET', path: '/' }, writes: { method: 'POST', path: '/count' } };

function storesToRace() {
  const [now, before] = [folderOf(), folderOf(PREVIOUS)];
  return {
    sealpack: { release: now },
    'sealpack with userOf': { release: now, withUserOf: true },
    [PEER]: {},
    [`sealpack ${PREVIOUS}`]: { release: before },
    [`sealpack ${PREVIOUS} with userOf`]: { release: before, withUserOf: true },
  };
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

async function logIn(url, name) {
  const body = new URLSearchParams({ name, password: 'demo' });
  const response = await fetch(`${url}/login`, { method: 'POST', body, redirect: 'manual' });
  return response.headers.getSetCookie()[0].split(';')[0];
}

async function startApp(name, server) {
  const url = `http://127.0.0.1:${(await once(server, 'message'))[0]}`;
  const cookies = [];
  for (let index = 0; index < CONNECTIONS; index++) cookies.push(await logIn(url, `user${index}`));
  return { name, server, url, cookies };
}

/** The sum of the sessions' counters. It fails if a session has lost its user. */
async function countOf({ url, cookies }) {
  let sum = 0;
  for (const [index, cookie] of cookies.entries()) {
    const page = await (await fetch(url, { headers: { cookie } })).text();
    assert.match(page, new RegExp(`Hello, user${index}<`));
    sum += Number(/Count: (\d+)/.exec(page)[1]);
  }
  return sum;
}

/** Microseconds of CPU time that the application's process has used. */
async function cpuOf({ server }) {
  server.send('cpu');
  const [{ user, system }] = await once(server, 'message');
  return user + system;
}

async function redisCpuOf(redis) {
  const times = (await redis.info('cpu')).matchAll(/^used_cpu_(?:sys|user):([\d.]+)/gm);
  return [...times].reduce((sum, [, seconds]) => sum + seconds * 1e6, 0);
}

async function load(app, redis, { method, path }, length) {
  const countBefore = await countOf(app);
  const [cpuBefore, redisCpuBefore] = [await cpuOf(app), await redisCpuOf(redis)];
  const cookies = [...app.cookies];
  const run = await autocannon({
    url: app.url + path,
    method,
    connections: CONNECTIONS,
    setupClient: (client) => client.setHeaders({ cookie: cookies.pop() }),
    ...length,
  });
  const { total } = run.requests;
  const sample = {
    rate: total / run.duration,
    cpu: ((await cpuOf(app)) - cpuBefore) / total,
    redisCpu: ((await redisCpuOf(redis)) - redisCpuBefore) / total,
  };
  assert.equal(run.errors + run['4xx'] + run['5xx'], 0);
  if (method === 'POST') assert((await countOf(app)) - countBefore >= total, `${app.name} lost a write`);
  return sample;
}

async function figuresFor(request, apps, redis, { rounds: count = 7, seconds = 2 }) {
  for (const app of apps) await load(app, redis, REQUESTS[request], { amount: WARM_UP_REQUESTS });
  // The stores take turns, and each ratio is within one round, so that a busy spell hits them alike.
  const rounds = [];
  for (let round = 0; round < count; round++) {
    const samples = {};
    for (const app of round % 2 === 0 ? apps : apps.toReversed())
      samples[app.name] = await load(app, redis, REQUESTS[request], { duration: seconds });
    rounds.push(samples);
  }
  const figuresOf = ({ name }) => ({
    rate: median(rounds.map((round) => round[name].rate)),
    ratio: median(rounds.map((round) => round[name].rate / round[PEER].rate)),
    cpu: median(rounds.map((round) => round[name].cpu)),
    redisCpu: median(rounds.map((round) => round[name].redisCpu)),
  });
  return Object.fromEntries(apps.map((app) => [app.name, figuresOf(app)]));
}

/** The figures of each store, for each of these kinds of request. */
export async function raceRequests(requests, options = {}) {
  const port = await freePort();
  const url = `redis://127.0.0.1:${port}`;
  const redisServer = spawn('redis-server', ['--bind', '127.0.0.1', '--port', port, '--save', ''], {
    stdio: 'ignore',
  });
  const servers = [];
  // It tries again until the server listens.
  const redis = createClient({ url }).on('error', () => {});
  try {
    await once(redisServer, 'spawn');
    await redis.connect();
    const apps = [];
    for (const [name, store] of Object.entries(storesToRace())) {
      const settings = JSON.stringify({ url, namespace: `app${apps.length}`, ...store });
      servers.push(fork(new URL('express-server.mjs', import.meta.url), [settings]));
      apps.push(await startApp(name, servers.at(-1)));
    }
    const figures = {};
    for (const request of requests) figures[request] = await figuresFor(request, apps, redis, options);
    return figures;
  } finally {
    if (redis.isOpen) redis.destroy();
    for (const child of [...servers, redisServer]) child.kill();
  }
}

export async function measure() {
  const rows = Object.entries(await raceRequests(Object.keys(REQUESTS))).flatMap(([request, stores]) =>
    Object.entries(stores).map(([name, { rate, ratio, cpu, redisCpu }]) => [
      `${request}: ${name}`,
      number(rate, 0),
      times(ratio),
      number(cpu, 0),
      number(redisCpu, 0),
    ]),
  );
  return table(['Express on Redis', 'requests a second', 'ratio', 'CPU for each, µs', 'that of Redis'], rows);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(await measure());
