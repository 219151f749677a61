// MongoDB on loopback, in a temporary folder.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';

async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

/** Gives the server's URL. Call it at the top of a test file, whose end stops the server. */
export async function startMongod() {
  const folder = mkdtempSync(join(tmpdir(), 'sealpack-mongod-'));
  const port = await freePort();
  const settings = `--bind_ip 127.0.0.1 --port ${port} --nounixsocket --wiredTigerCacheSizeGB 0.25
    --setParameter diagnosticDataCollectionEnabled=false`;
  const child = spawn('mongod', ['--dbpath', folder, ...settings.split(/\s+/)], {
    env: { PATH: process.env.PATH, HOME: folder },
  });
  const closed = new Promise((resolve) => child.on('close', resolve));
  afterAll(async () => {
    child.kill('SIGKILL');
    await closed;
    rmSync(folder, { recursive: true, force: true });
  });
  return new Promise((resolve, reject) => {
    let log = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => {
        log += chunk;
        if (log.includes('Waiting for connections')) resolve(`mongodb://127.0.0.1:${port}`);
      });
    }
    child.on('error', reject);
    closed.then(() => reject(new Error(`mongod ended:\n${log}`)));
  });
}
